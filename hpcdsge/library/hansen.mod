// Hansen's (1985) real business cycle model with indivisible labour, as in Perez-Garcia (1998), case 2.
// k is the stock at the end of the period, x is investment, N hours, R the gross return and z technology
// in levels. The weight of labour, A_N, is set so that steady-state hours are N_ss.
var c k y N x R z;
varexo e;
parameters beta eta alpha delta rho sigma N_ss A_N;

beta = 0.99; eta = 1.5; alpha = 0.36; delta = 0.025; rho = 0.95; sigma = 0.01; N_ss = 1/3;

yk = (1/beta - 1 + delta)/alpha;
A_N = ((yk - delta)*yk^(1/(alpha-1))*N_ss)^(-eta)*(1-alpha)*yk^(alpha/(alpha-1));

model;
[name='euler']
c^(-eta) = beta*c(+1)^(-eta)*R(+1);
[name='labour']
A_N = c^(-eta)*(1-alpha)*y/N;
[name='return']
R = alpha*y/k(-1) + 1 - delta;
[name='production']
y = z*k(-1)^alpha*N^(1-alpha);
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
kn = (alpha/(R - 1 + delta))^(1/(1-alpha));
c = ((1-alpha)*kn^alpha/A_N)^(1/eta);
N = c/(kn^alpha - delta*kn);
k = kn*N;
x = delta*k;
y = c + x;
end;

// The utility of consumption is c^(1-eta)/(1-eta), or log(c) when eta is 1.
//! methods.vfi.reward = "(eta == 1)*log(c) + (eta != 1)*c^(1-eta)/(1 - eta + (eta == 1)) - A_N*N"
//! methods.vfi.discount = "beta"

shocks;
var e = 1;
end;
