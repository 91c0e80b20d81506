// Everything that makes the states differ from last period's variables: technology in levels with
// stochastic volatility, an AR(2), time to build, and correlated shocks that enter directly, late and early.
var c k y a v g price yield;
varexo e_a e_v e_g e_c;
parameters beta alpha delta rho power;
beta = 0.96; alpha = 0.33; delta = 0.1; rho = 0.8; power = 2;

model;
exp(e_c)*c^(-2) = beta*exp(e_c(+1))*c(+1)^(-2)*(1 + alpha*y(+1)/k - delta);
y = a*k(-1)^alpha;
c + k + 0.3*(k(-1) - k(-2))^power + 0.1*g*y = y + (1 - delta)*k(-1) + 0.2*e_g(-1);
log(a) = rho*log(a(-1)) + exp(v(-1) + 0.5*v)*e_a;
v = 0.7*v(-1) + e_v;
g = 0.9*g(-1) - 0.2*g(-2) + 0.3*g(-1)^2 + e_g;
price = beta*(c(+1)/c)^(-2);
yield = 1/price(-1) + price(+1)^2;
end;

steady_state_model;
a = 1; v = 0; g = 0;
k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
y = k^alpha;
c = y - delta*k;
price = beta;
yield = 1/beta + beta^2;
end;

shocks;
var e_a; stderr 0.05;
var e_v; stderr 0.2;
var e_g; stderr 0.1;
var e_c; stderr 0.03;
corr e_a, e_g = 0.4;
end;
