# Predictor: ARX by recursive least squares. Needs no model.
rls:
  _target_: filterbench.filters.RLS
