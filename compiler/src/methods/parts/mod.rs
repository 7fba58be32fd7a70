//! What several methods need.

pub mod coupled;
pub mod feedback;
pub mod input_limits;
pub mod jump_plant;
pub mod kalman;
pub mod knowledge;
pub mod online_sdp;
pub mod polytope;
pub mod regulator;
pub mod target;
pub mod unsolvable;
