// A price level with a unit root, a bound on an equation with an expectation, and a bond that feeds back into nothing.
var c k P bond z;
varexo e;
model;
[mcp='k > 2.8'] 1/c = 0.95/c(+1)*(0.3*exp(z(+1))*k^(-0.7) + 0.92);
c + k = exp(z)*k(-1)^0.3 + 0.92*k(-1);
P = P(-1)*exp(-z/10);
bond = 0.95*c/c(+1)*P/P(+1);
z = 0.8*z(-1) + e;
end;
steady_state_model;
z = 0; P = 1; bond = 0.95; k = (0.3/(1/0.95 - 0.92))^(1/0.7); c = k^0.3 - 0.08*k;
end;
shocks; var e; stderr 0.03; end;
