// The cash-in-advance economy of Cooley and Hansen (1989), as in Perez-Garcia (1998), case 1.
// k is the stock at the end of the period, x is investment, N hours, R the gross return, lambda the
// multiplier on the budget constraint and p the price level over the money stock. Technology z and the
// gross growth of money g are in levels; inflation is g*p/p(-1). The equilibrium solves no planner's problem.
var c k y N x p lambda R z g;
varexo e_z e_g;
parameters beta alpha delta A_N g_ss rho_z rho_g sigma_z sigma_g;

beta = 0.99; alpha = 0.36; delta = 0.025; A_N = 2.86; g_ss = 1.015;
rho_z = 0.95; rho_g = 0.48; sigma_z = 0.01; sigma_g = 0.009;

model;
[name='euler']
lambda = beta*lambda(+1)*R(+1);
[name='money']
lambda*c = beta/g(+1);
[name='labour']
A_N = lambda*(1-alpha)*y/N;
[name='cash']
p*c = 1;
[name='return']
R = alpha*y/k(-1) + 1 - delta;
[name='production']
y = z*k(-1)^alpha*N^(1-alpha);
[name='resources']
c + x = y;
[name='capital']
k = (1-delta)*k(-1) + x;
[name='technology']
log(z) = rho_z*log(z(-1)) + sigma_z*e_z;
[name='money growth']
log(g) = (1-rho_g)*log(g_ss) + rho_g*log(g(-1)) + sigma_g*e_g;
end;

steady_state_model;
z = 1;
g = g_ss;
R = 1/beta;
kn = (alpha/(R - 1 + delta))^(1/(1-alpha));
lambda = A_N/((1-alpha)*kn^alpha);
c = beta/(g*lambda);
p = 1/c;
N = c/(kn^alpha - delta*kn);
k = kn*N;
x = delta*k;
y = c + x;
end;

//! methods.lq.decisions = ["p", "x"]

shocks;
var e_z = 1;
var e_g = 1;
end;
