// A growth model in which investment cannot fall below a share phi of its steady state.
// The calibration is that of Guerrieri and Iacoviello (2015). mu is the floor's multiplier.
var c k y i mu z;
varexo e;
parameters beta delta alpha gamma rho sigma phi;

beta = 0.96; delta = 0.1; alpha = 0.33; gamma = 2; rho = 0.9; sigma = 0.013; phi = 0.975;

model;
# i_floor = phi*delta*((1/beta - 1 + delta)/alpha)^(1/(alpha - 1));
[name='euler']
c^(-gamma) - mu = beta*(c(+1)^(-gamma)*(1 - delta + alpha*y(+1)/k) - (1 - delta)*mu(+1));
[name='floor']
min(mu, i - i_floor) = 0;
[name='production']
y = exp(z)*k(-1)^alpha;
[name='resources']
y = c + i;
[name='capital']
k = (1 - delta)*k(-1) + i;
[name='technology']
z = rho*z(-1) + sigma*e;
end;

steady_state_model;
k = ((1/beta - 1 + delta)/alpha)^(1/(alpha - 1));
y = k^alpha;
i = delta*k;
c = y - i;
mu = 0;
z = 0;
end;

//! methods.vfi.reward = "c^(1-gamma)/(1-gamma)"
//! methods.vfi.discount = "beta"

shocks;
var e = 1;
end;
