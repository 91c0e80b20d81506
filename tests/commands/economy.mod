// A growth economy in levels, with two correlated shocks. The tests add the commands.
var output cons invest capital hours tfp public;
varexo e_tfp e_public;
parameters share disc wear toil rho_tfp rho_public public_bar;
share = 0.33; disc = 0.99; wear = 0.025; toil = 1.8; rho_tfp = 0.95; rho_public = 0.85;
public_bar = 0.2;

model;
  output = tfp*capital(-1)^share*hours^(1-share);
  output = cons + invest + public;
  capital = (1-wear)*capital(-1) + invest;
  toil*cons/(1-hours) = (1-share)*output/hours;
  1/cons = disc/cons(+1)*(share*output(+1)/capital + 1 - wear);
  log(tfp) = rho_tfp*log(tfp(-1)) + e_tfp;
  log(public/public_bar) = rho_public*log(public(-1)/public_bar) + e_public;
end;

steady_state_model;
  tfp = 1; public = public_bar;
  kh = (share/(1/disc - 1 + wear))^(1/(1-share));
  yh = kh^share;
  hours = ((1-share)*yh + toil*public)/((1-share)*yh + toil*(yh - wear*kh));
  capital = kh*hours; output = yh*hours; invest = wear*capital; cons = output - invest - public;
end;

shocks;
  var e_tfp; stderr 0.008;
  var e_public; stderr 0.02;
  corr e_tfp, e_public = 0.35;
end;
