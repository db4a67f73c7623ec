// The model and the priors of examples/school.toml. R is left out, since nothing reads it.
functions {
  vector sir(real t, vector y, real beta, real gamma) {
    real infection = beta * y[1] * y[2] / 763;
    return [-infection, infection - gamma * y[2]]';
  }
}
data {
  array[14] real times;
  array[14] int in_bed;
}
parameters {
  real<lower=0, upper=20> beta;
  real<lower=0, upper=10> gamma;
  real<lower=0> phi;
}
model {
  array[14] vector[2] y = ode_rk45(sir, [762, 1]', 0, times, beta, gamma);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  phi ~ exponential(5);
  in_bed ~ neg_binomial_2(y[:, 2], 1 / phi);
}
