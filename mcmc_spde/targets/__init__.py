"""The potential V and the Gibbs measure."""
