//! Methods with several decision makers, of which one may be the disturbance.

pub mod inverse_game;
pub mod mean_field_game;
pub mod mixed_h2_hinf;
