// The one-sector stochastic growth model of Brock and Mirman (1972), as in Perez-Garcia (1998), case 2.
// k is the stock at the end of the period, x is investment, R the gross return and z technology in levels.
// With eta = 1 and delta = 1 the solution is k = alpha*beta*y.
var c k y x R z;
varexo e;
parameters beta eta alpha delta rho sigma;

beta = 0.99; eta = 1.5; alpha = 0.36; delta = 0.025; rho = 0.95; sigma = 0.01;

model;
[name='euler']
c^(-eta) = beta*c(+1)^(-eta)*R(+1);
[name='return']
R = alpha*y/k(-1) + 1 - delta;
[name='production']
y = z*k(-1)^alpha;
[name='resources']
c + x = y;
[name='capital']
k = (1-delta)*k(-1) + x;
[name='technology']
log(z) = rho*log(z(-1)) + sigma*e;
end;

steady_state_model;
z = 1;
R = 1/beta;
k = (alpha/(R - 1 + delta))^(1/(1-alpha));
y = k^alpha;
x = delta*k;
c = y - x;
end;

// Utility is c^(1-eta)/(1-eta), or log(c) when eta is 1.
//! methods.vfi.reward = "(eta == 1)*log(c) + (eta != 1)*c^(1-eta)/(1 - eta + (eta == 1))"
//! methods.vfi.discount = "beta"

shocks;
var e = 1;
end;
