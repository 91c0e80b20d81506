// A New Keynesian model with Rotemberg prices, government spending and a lower bound on the interest rate.
// Prices are only partly indexed to the inflation target, so a higher target is costly too.
var c $c$ (long_name='consumption') y $y$ (long_name='output') infl $\pi$ (long_name='inflation')
    r $R$ (long_name='interest rate') g $g$ (long_name='government spending') d $d$ (long_name='patience');
varexo e_d (long_name='patience shock') e_g (long_name='spending shock');
parameters beta theta phi indexation share
    target $\pi^*$ (long_name='inflation target') phi_pi $\phi_\pi$ (long_name='response to inflation') phi_y;

beta = 0.995; theta = 6; phi = 60; indexation = 0.85; share = 0.2;
target = 2;  // in per cent a year
phi_pi = 2; phi_y = 0.125;

model;
#goal = 1 + target/400;
#change = infl/goal^indexation;
#next_change = infl(+1)/goal^indexation;
[name='euler']
1/c = beta*exp(d)*r/(infl(+1)*c(+1));
[name='prices']
phi*(change - 1)*change
    = (theta - 1)*(c*y/(1 - share) - 1) + beta*exp(d)*phi*(next_change - 1)*next_change*c/c(+1)*y(+1)/y;
[name='resources']
c + g = y*(1 - phi/2*(change - 1)^2);
[name='lower_bound']
r = max(1, goal/beta*(infl/goal)^phi_pi*(y/steady_state(y))^phi_y);
[name='patience']
d = 0.7*d(-1) + e_d;
[name='spending']
g = share + 0.7*(g(-1) - share) + e_g;
end;

initval; c = 0.8; y = 1; infl = 1.005; r = 1.01; g = 0.2; end;
shocks; var e_d; stderr 0.0035; var e_g; stderr 0.002; end;
