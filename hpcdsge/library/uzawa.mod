// Uzawa's (1965) endogenous growth through human capital h, as in section 7 of Novales, Dominguez, Perez
// and Ruiz (1998). It is written in ratios: ch = c/h(-1), yh = y/h(-1), kh = k/h and gh = h/h(-1).
// u is the share of time spent producing goods, and n the gross growth of the population. theta and xi
// are the productivities of goods and of learning, in levels.
var ch kh yh u gh theta xi;
varexo e_theta e_xi;
parameters beta eta alpha A B delta_k delta_h n rho_theta rho_xi sigma_theta sigma_xi;

beta = 0.99; eta = 1.5; alpha = 0.36; A = 1; B = 0.0201; delta_k = 0.025; delta_h = 0.008; n = 1.0035;
rho_theta = 0.95; rho_xi = 0.95; sigma_theta = 0.007; sigma_xi = 0.002;

model;
[name='physical capital']
ch^(-eta) = beta*(ch(+1)*gh)^(-eta)*(alpha*yh(+1)/kh + 1 - delta_k);
[name='human capital']
ch^(-eta)*yh/(u*xi) = beta*n*(ch(+1)*gh)^(-eta)*yh(+1)/(u(+1)*xi(+1))*(B*xi(+1) + 1 - delta_h);
[name='production']
yh = A*theta*kh(-1)^alpha*u^(1-alpha);
[name='resources']
n*kh*gh = yh + (1-delta_k)*kh(-1) - ch;
[name='learning']
gh = B*(1-u)*xi + 1 - delta_h;
[name='technology of goods']
log(theta) = rho_theta*log(theta(-1)) + sigma_theta*e_theta;
[name='technology of learning']
log(xi) = rho_xi*log(xi(-1)) + sigma_xi*e_xi;
end;

steady_state_model;
theta = 1;
xi = 1;
gh = (beta*n*(B + 1 - delta_h))^(1/eta);
u = 1 - (gh - 1 + delta_h)/B;
kh = u*(alpha*A/(gh^eta/beta - 1 + delta_k))^(1/(1-alpha));
yh = A*kh^alpha*u^(1-alpha);
ch = yh + (1 - delta_k - n*gh)*kh;
end;

//! trends.growth.h = "gh"
//! trends.levels = { c = "ch*h(-1)", y = "yh*h(-1)", k = "kh*h" }

shocks;
var e_theta = 1;
var e_xi = 1;
end;
