//! What plugins can do, in parts that the naive evaluator can leave out one at a time.
//!
//! A call whose answer changes no output proves nothing about the engine. If leaving a feature out changes a case's
//! outputs, then that case would catch an engine that lacked it.

use std::cell::RefCell;
use std::collections::BTreeSet;

use crate::oracle::ast::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feature {
    /// The answers of a predicate or an evaluator. Left out, it has none.
    Answers(Name),

    // The ways in which a call in a condition fails. Left out, the literal is false and not an error.
    ReturnedError,
    Crash,
    WrongArgument,
    BadResult,
    UngrantedRead,

    // The ways in which a `run` fails. Left out, there is no `error` output.
    FailedRepair,
    UngrantedEffect,
    MisplacedBlock,

    // The effects of a repair, and `swap` to a variant. Left out, they are not applied.
    RepairDo,
    RepairAssert,
    RepairRetract,
    RepairBlock,
    RepairTimedBlock,
    SwapTo(Name),
}

impl Feature {
    pub const ALL: &[Feature] = &[
        Feature::Answers("over"),
        Feature::Answers("has"),
        Feature::Answers("has_or_ignores"),
        Feature::Answers("variant"),
        Feature::Answers("divisors"),
        Feature::Answers("echo"),
        Feature::Answers("later"),
        Feature::Answers("recent"),
        Feature::ReturnedError,
        Feature::Crash,
        Feature::WrongArgument,
        Feature::BadResult,
        Feature::UngrantedRead,
        Feature::FailedRepair,
        Feature::UngrantedEffect,
        Feature::MisplacedBlock,
        Feature::RepairDo,
        Feature::RepairAssert,
        Feature::RepairRetract,
        Feature::RepairBlock,
        Feature::RepairTimedBlock,
        Feature::SwapTo("other"),
        Feature::SwapTo("default"),
    ];
}

/// The features of one replay: the one that it leaves out, if any, and those that it has come to so far.
#[derive(Default)]
pub struct Features {
    pub left_out: Option<Feature>,
    pub reached: RefCell<BTreeSet<Feature>>,
}

impl Features {
    /// Notes that the replay has come to a feature, and says whether to leave it out.
    pub fn skips(&self, feature: Feature) -> bool {
        self.reached.borrow_mut().insert(feature);
        self.left_out == Some(feature)
    }
}
