// A file unlike the library's: a second lag, an AR(2), a shock that is a state, and correlated shocks.
var c k z;
varexo e u;
parameters beta alpha delta habit;
beta = 0.96; alpha = 0.3; delta = 0.1; habit = 0.2;

model;
# surplus = c - habit*c(-2);
1/surplus = beta/(c(+1) - habit*c(-1))*(alpha*exp(z(+1))*k^(alpha - 1) + 1 - delta);
c + k = exp(z)*k(-1)^alpha + (1 - delta)*k(-1) - u;
z = 1.1*z(-1) - 0.3*z(-2) + e;
end;

initval; c = 1; k = 3; end;
shocks; var e; stderr 0.01; var u; stderr 0.005; corr e, u = 0.3; end;
