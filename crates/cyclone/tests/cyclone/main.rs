//! Cyclone through its public interface, on real files and processes.

mod model;
mod sample;
