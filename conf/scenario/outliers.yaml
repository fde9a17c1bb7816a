# One reading in twenty has ten times the usual noise.
name: outliers
outliers: 0.05
outlier_scale: 10
