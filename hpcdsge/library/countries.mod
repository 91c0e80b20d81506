// N countries that share risk perfectly, each with its own capital, technology and adjustment costs.
// Technology is scaled so that steady-state capital is 1.
@#ifndef N
@#define N = 4
@#endif

var c;
varexo e;
@#for j in 1:N
var k@{j} y@{j} z@{j};
varexo e@{j};
@#endfor
parameters beta delta alpha phi rho sigma_own sigma_common A;

beta = 0.99; delta = 0.025; alpha = 0.36; phi = 0.5; rho = 0.95; sigma_own = 0.01; sigma_common = 0.01;
A = (1/beta - 1 + delta)/alpha;

model;
@#for j in 1:N
[name='euler@{j}']
(1 + phi*(k@{j}/k@{j}(-1) - 1))/c
    = beta*(1 - delta + alpha*y@{j}(+1)/k@{j} + phi/2*((k@{j}(+1)/k@{j})^2 - 1))/c(+1);
[name='production@{j}']
y@{j} = A*exp(z@{j})*k@{j}(-1)^alpha;
[name='technology@{j}']
z@{j} = rho*z@{j}(-1) + sigma_own*e@{j} + sigma_common*e;
@#endfor
[name='resources']
@{N}*c =
@#for j in 1:N
    + y@{j} + (1 - delta)*k@{j}(-1) - k@{j} - phi/2*k@{j}(-1)*(k@{j}/k@{j}(-1) - 1)^2
@#endfor
;
end;

steady_state_model;
c = A - delta;
@#for j in 1:N
k@{j} = 1; y@{j} = A; z@{j} = 0;
@#endfor
end;

shocks;
var e = 1;
@#for j in 1:N
var e@{j} = 1;
@#endfor
end;
