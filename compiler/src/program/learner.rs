//! What one of the runtime's learners is given.

use ctl_numerics::Matrix;
use ctl_runtime::Status;
use ctl_runtime::learning::{adp, trials};

pub struct Learner {
    pub lesson: Lesson,
    /// A gain, or a column of inputs for each step.
    pub first_policy: Matrix,
}

#[derive(Clone)]
pub enum Lesson {
    Adp(adp::Problem, [Vec<f64>; 2]),
    Trials(trials::Problem, [Vec<f64>; 6]),
}

impl Lesson {
    pub fn tables(&self) -> &[Vec<f64>] {
        match self {
            Lesson::Adp(_, tables) => tables,
            Lesson::Trials(_, tables) => tables,
        }
    }

    pub fn slices<const N: usize>(tables: &[Vec<f64>; N]) -> [&[f64]; N] {
        tables.each_ref().map(Vec::as_slice)
    }
}

impl Learner {
    pub fn is_gain(&self) -> bool {
        !matches!(self.lesson, Lesson::Trials(trials::Problem { is_gain: false, .. }, _))
    }

    pub fn memory_size(&self) -> usize {
        match &self.lesson {
            Lesson::Adp(problem, tables) => {
                adp::Learner::new(*problem, Lesson::slices(tables), &mut []).memory_size
            }
            Lesson::Trials(problem, tables) => {
                trials::Learner::new(*problem, Lesson::slices(tables), &mut []).memory_size
            }
        }
    }

    pub fn abandon_trial(&self, memory: &mut [f64]) {
        if let Lesson::Trials(problem, tables) = &self.lesson {
            trials::Learner::new(*problem, Lesson::slices(tables), memory).finish_trial(f64::NAN);
        }
    }

    pub fn amend(&self, memory: &mut [f64], change: &[f64]) {
        match &self.lesson {
            Lesson::Adp(problem, tables) => {
                adp::Learner::new(*problem, Lesson::slices(tables), memory).amend(change)
            }
            Lesson::Trials(problem, tables) => {
                trials::Learner::new(*problem, Lesson::slices(tables), memory).amend(change)
            }
        }
    }

    pub fn step(&self, memory: &mut [f64], x: &[f64], u: &mut [f64]) -> Status {
        match &self.lesson {
            Lesson::Adp(problem, tables) => {
                adp::Learner::new(*problem, Lesson::slices(tables), memory).step(x, u)
            }
            Lesson::Trials(problem, tables) => {
                trials::Learner::new(*problem, Lesson::slices(tables), memory).step(x, u)
            }
        }
    }
}
