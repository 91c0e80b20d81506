// The New Keynesian model of Maliar and Maliar (2015), as calibrated by Coleman, Lyon, Maliar and Maliar (2021).
// It has Calvo prices, six shocks, and a gross interest rate that cannot fall below 1 unless BOUND is 0.
@#ifndef BOUND
@#define BOUND = 1
@#endif
var c y hours natural infl r efficiency costs revenues z_r z_a z_l z_u z_b z_g;
varexo e_r e_a e_l e_u e_b e_g;
parameters gamma beta curvature eps theta phi_pi phi_y smoothing share;

gamma = 1; beta = 0.99; curvature = 2.09; eps = 4.45; theta = 0.83;
phi_pi = 2.21; phi_y = 0.07; smoothing = 0.82; share = 0.23;

model;
#reset = ((1 - theta*infl^(eps - 1))/(1 - theta))^(1/(1 - eps));
#notional = (beta*r(-1))^smoothing*(infl^phi_pi*(y/natural)^phi_y)^(1 - smoothing)*exp(z_r)/beta;
[name='costs']
costs = exp(z_u + z_l - z_a)*hours^curvature*y + beta*theta*infl(+1)^eps*costs(+1);
[name='revenues']
revenues = exp(z_u)*c^(-gamma)*y + beta*theta*infl(+1)^(eps - 1)*revenues(+1);
[name='euler']
c^(-gamma) = beta*exp(z_b - z_u)*r*exp(z_u(+1))*c(+1)^(-gamma)/infl(+1);
[name='prices']
costs/revenues = reset;
[name='dispersion']
1/efficiency = (1 - theta)*reset^(-eps) + theta*infl^eps/efficiency(-1);
[name='production']
y = exp(z_a)*hours*efficiency;
[name='resources']
c = (1 - share*exp(-z_g))*y;
[name='natural']
natural = (exp((1 + curvature)*z_a - z_l)*(1 - share*exp(-z_g))^(-gamma))^(1/(curvature + gamma));
[name='taylor']
@#if BOUND
r = max(1, notional);
@#else
r = notional;
@#endif
z_r = 0.0028*e_r;
z_a = 0.95*z_a(-1) + 0.0045*e_a;
z_l = 0.25*z_l(-1) + 0.05*e_l;
z_u = 0.92*z_u(-1) + 0.0054*e_u;
z_b = 0.001*e_b;
z_g = 0.95*z_g(-1) + 0.0038*e_g;
end;

steady_state_model;
z_r = 0; z_a = 0; z_l = 0; z_u = 0; z_b = 0; z_g = 0; infl = 1; efficiency = 1; r = 1/beta;
y = (1 - share)^(-gamma/(curvature + gamma)); hours = y; natural = y; c = (1 - share)*y;
costs = y^(1 + curvature)/(1 - beta*theta); revenues = costs;
end;

shocks;
var e_r = 1; var e_a = 1; var e_l = 1; var e_u = 1; var e_b = 1; var e_g = 1;
end;
