"""What every analysis starts from: values, covariates, the design and the template as a domain."""
