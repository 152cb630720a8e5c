//! Compares what the reader makes of each form with what BIND makes of it.
