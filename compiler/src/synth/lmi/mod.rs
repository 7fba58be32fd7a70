//! Methods that solve linear matrix inequalities once, at design time.

pub mod gain_goal;
pub mod guaranteed_cost;
pub mod hinf;
pub mod iterative_lmi;
pub mod lipschitz_observer;
pub mod polytope;
pub mod robust_loop;
