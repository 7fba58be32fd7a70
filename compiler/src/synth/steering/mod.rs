//! Methods that steer a distribution over one mission.

pub mod convexify;
pub mod covariance_steering;
pub mod field_steering;
pub mod mission;
