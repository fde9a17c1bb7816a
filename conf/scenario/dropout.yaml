# Three measurements in ten are lost.
name: dropout
dropout: 0.3
