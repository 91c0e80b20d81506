// A planner's economy that produces with capital k and inventories i, after Kydland and Prescott (1982),
// as in section 6 of Novales, Dominguez, Perez and Ruiz (1998). Both stocks are dated at the end of the
// period and enter today's equations only through their sum, so Sims's matrix Gamma0 is singular.
// Technology theta is in levels.
var c k i y theta;
varexo e;
parameters beta eta alpha delta nu psi rho sigma;

beta = 0.99; eta = 1.5; alpha = 0.36; delta = 0.025; nu = 4; psi = 2.8e-6; rho = 0.95; sigma = 0.01;

model;
# inputs = (1-psi)*k^(-nu) + psi*i^(-nu);
[name='capital']
c^(-eta) = beta*c(+1)^(-eta)*(1 - delta + alpha*(1-psi)*theta(+1)*k^(-nu-1)*inputs^(-alpha/nu-1));
[name='inventories']
c^(-eta) = beta*c(+1)^(-eta)*(1 + alpha*psi*theta(+1)*i^(-nu-1)*inputs^(-alpha/nu-1));
[name='production']
y = theta*((1-psi)*k(-1)^(-nu) + psi*i(-1)^(-nu))^(-alpha/nu);
[name='resources']
c + k - (1-delta)*k(-1) + i - i(-1) = y;
[name='technology']
log(theta) = rho*log(theta(-1)) + sigma*e;
end;

steady_state_model;
theta = 1;
ik = (psi/(1-psi)*(1 - beta*(1-delta))/(1-beta))^(1/(1+nu));
mix = 1 - psi + psi*ik^(-nu);
k = (alpha*(1-psi)*mix^(-alpha/nu-1)/(1/beta - 1 + delta))^(1/(1-alpha));
i = ik*k;
y = mix^(-alpha/nu)*k^alpha;
c = y - delta*k;
end;

// Utility is c^(1-eta)/(1-eta), or log(c) when eta is 1.
//! methods.vfi.reward = "(eta == 1)*log(c) + (eta != 1)*c^(1-eta)/(1 - eta + (eta == 1))"
//! methods.vfi.discount = "beta"

shocks;
var e = 1;
end;
