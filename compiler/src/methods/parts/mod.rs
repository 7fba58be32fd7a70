//! What several methods need.

pub mod chance;
pub mod convexify;
pub mod coupled;
pub mod estimate;
pub mod feedback;
pub mod gain_goal;
pub mod input_limits;
pub mod jump_guard;
pub mod jump_plant;
pub mod kalman;
pub mod knowledge;
pub mod lyapunov;
pub mod mission;
mod noise_floor;
pub mod nominal;
pub mod online_sdp;
pub mod parametric;
pub mod polytope;
pub mod record;
pub mod refusals;
pub mod regulator;
pub mod sampling;
pub mod target;
pub mod terminal_set;
pub mod unknowns;
pub mod unsolvable;
pub mod windows;
