//! How a step went.

/// How a step went. Whatever the status, the input is within its hard limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// The designed law applies.
    Optimal,
    /// An earlier plan is followed, or one that gives up some of its back-offs.
    Fallback,
    /// The controller is still exploring.
    Learning,
    /// The mission is over.
    Finished,
    /// No plan within the limits was found, or the step overflowed and the memory starts afresh.
    Infeasible,
    /// The solver stopped early.
    IterationLimit,
    /// An observation is not finite or is out of range. The controller's state is unchanged.
    InvalidObservation,
}

impl Status {
    /// In the order of their numbers.
    #[doc(hidden)]
    pub const ALL: [Self; 7] = [
        Self::Optimal,
        Self::Fallback,
        Self::Learning,
        Self::Finished,
        Self::Infeasible,
        Self::IterationLimit,
        Self::InvalidObservation,
    ];

    /// Whether the input is a stopgap, without the design's guarantees.
    pub const fn is_failure(self) -> bool {
        matches!(self, Self::Infeasible | Self::IterationLimit | Self::InvalidObservation)
    }

    /// The name that `ctlc run` gives this status.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Optimal => "optimal",
            Self::Fallback => "fallback",
            Self::Learning => "learning",
            Self::Finished => "finished",
            Self::Infeasible => "infeasible",
            Self::IterationLimit => "iteration_limit",
            Self::InvalidObservation => "invalid_observation",
        }
    }
}
