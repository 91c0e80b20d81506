// A small New Keynesian model with Rotemberg prices, whose gross interest rate cannot fall below 1.
// Shocks to patience (d) bring it to that bound. notional is the rate that the Taylor rule asks for.
var c y w infl r notional d z;
varexo e_d e_z;
parameters beta theta phi target phi_pi phi_y rho_d sigma_d rho_z sigma_z;

beta = 0.995; theta = 6; phi = 60; target = 1.005; phi_pi = 2; phi_y = 0.125;
rho_d = 0.7; sigma_d = 0.0035; rho_z = 0.9; sigma_z = 0.0025;

model;
[name='euler']
1/c = beta*exp(d)*r/(infl(+1)*c(+1));
[name='prices']
phi*(infl/target - 1)*infl/target
    = 1 - theta + theta*w/exp(z) + beta*exp(d)*phi*(infl(+1)/target - 1)*infl(+1)/target*c/c(+1)*y(+1)/y;
[name='labour']
w = (theta - 1)/theta*c*y/exp(z);
[name='resources']
c = y*(1 - phi/2*(infl/target - 1)^2);
[name='taylor']
notional = target/beta*(infl/target)^phi_pi*(y/exp(z))^phi_y;
[name='lower_bound']
r = max(1, notional);
[name='patience']
d = rho_d*d(-1) + sigma_d*e_d;
[name='technology']
z = rho_z*z(-1) + sigma_z*e_z;
end;

steady_state_model;
c = 1; y = 1; w = (theta - 1)/theta; infl = target; notional = target/beta; r = notional; d = 0; z = 0;
end;

shocks;
var e_d = 1;
var e_z = 1;
end;
