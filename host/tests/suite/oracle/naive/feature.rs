//! Parts of the language that the naive evaluator can leave out one at a time.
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

    // Markers by their form. Left out, they hide no occurrence.
    PlainMarker,
    /// It has a variable that was bound before its literal.
    OuterMarker,
    /// It has a variable that its literal binds.
    OwnMarker,
    ComputedMarker,
    LaterMarker,

    // Left out, these are worked out on the floats themselves.
    DecimalArithmetic,
    DecimalSum,

    // Left out, an answer never stands, or stands for good.
    Approval,
    SingleUse,
    ApprovalExpires,
    Refusal,
    RefusalExpires,

    /// Left out, the first solution of a rewrite wins.
    AmbiguousRewrite,
    /// Left out, a withheld event is recorded in the form that it had reached.
    BlankRecord,
    /// Left out, an `assert` or `retract` that does not fit gives no `error` output.
    MisfitEffect,
    /// Left out, the file is empty.
    FileRows,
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
        Feature::PlainMarker,
        Feature::OuterMarker,
        Feature::OwnMarker,
        Feature::ComputedMarker,
        Feature::LaterMarker,
        Feature::DecimalArithmetic,
        Feature::DecimalSum,
        Feature::Approval,
        Feature::SingleUse,
        Feature::ApprovalExpires,
        Feature::Refusal,
        Feature::RefusalExpires,
        Feature::AmbiguousRewrite,
        Feature::BlankRecord,
        Feature::MisfitEffect,
        Feature::FileRows,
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
