"""Small models whose expectations are awkward in different ways."""

import hpcdsge as hd
from hpcdsge.model.reading import read_model


def retyped(euler, **parameters):
    """Brock and Mirman's model with its Euler equation in other words."""
    text = hd.load_model("brock_mirman").text
    return read_model(text.replace("c^(-eta) = beta*c(+1)^(-eta)*R(+1)", euler), "retyped", parameters)


LINEAR_KEYNESIAN = """var y pi r u; varexo e;
model(linear);
y = y(+1) - 0.5*(r - pi(+1));
pi = 0.99*pi(+1) + 0.1*y + u;
r = 0.7*r(-1) + 0.3*(1.5*pi + 0.25*y);
u = 0.8*u(-1) + e;
end;
shocks; var e; stderr 0.002; end;"""

TWO_CAPITALS = """var c k h y Rk Rh z; varexo e;
model;
c^(-2) = 0.96*c(+1)^(-2)*Rk(+1);
c^(-2) = 0.96*c(+1)^(-2)*Rh(+1);
Rk = 0.2*y/k(-1) + 0.9;
Rh = 0.15*y/h(-1) + 0.95;
y = exp(z)*k(-1)^0.2*h(-1)^0.15;
c + k + h = y + 0.9*k(-1) + 0.95*h(-1);
z = 0.9*z(-1) + e;
end;
initval; c = 1; k = 1.6; h = 1.9; y = 1.2; Rk = 1.04; Rh = 1.04; end;
shocks; var e; stderr 0.01; end;"""

_IRREVERSIBLE = """var c k i mu z; varexo e; parameters floor;
floor = 0.975*0.1*(0.33/(1/0.96 - 0.9))^(1/0.67);
model;
c + i = exp(z)*k(-1)^0.33;
k = 0.9*k(-1) + i;
z = 0.9*z(-1) + e;
{}
end;
steady_state_model; k = (0.33/(1/0.96 - 0.9))^(1/0.67); i = 0.1*k; c = k^0.33 - i; mu = 0; z = 0; end;
shocks; var e; stderr 0.013; end;"""
_RETURN = "0.96*(c(+1)^(-2)*(0.33*exp(z(+1))*k^(-0.67) + 0.9) - 0.9*mu(+1))"
IRREVERSIBLE = {
    "multiplier": _IRREVERSIBLE.format(f"c^(-2) - mu = {_RETURN}; min(mu, i - floor) = 0;"),
    "inside min": _IRREVERSIBLE.format(f"c^(-2) - mu = {_RETURN}; min(c^(-2) - {_RETURN}, i - floor) = 0;"),
    "tag": _IRREVERSIBLE.format(f"c^(-2) - mu = {_RETURN}; [mcp='i > floor'] c^(-2) = {_RETURN};"),
}
