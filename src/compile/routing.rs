//! Steps that are alike, as those of a long chain are, share one choice of a route and one set of tables.

use std::cell::{Cell, OnceCell};
use std::hash::BuildHasher;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::route::{Choice, Context, Op, Problem, Work};

/// The route of one or more steps.
pub(super) struct SharedChoice {
    pub problem: Problem,
    pub work: Work,
    pub seconds: f64,
    /// The first step that needs the operation takes the choice for it.
    choice: Cell<Option<Choice>>,
    op: OnceCell<Arc<Op>>,
}

impl SharedChoice {
    pub fn op(&self, context: &Context) -> Arc<Op> {
        Arc::clone(self.op.get_or_init(|| Arc::new(self.choice.take().expect("it is built once").build(context))))
    }
}

/// The choices so far for the steps of one graph.
#[derive(Default)]
pub(super) struct Routing {
    /// The latest for each hash of some loops, and for steps that are tasks or not.
    latest: FxHashMap<(u64, bool), Rc<SharedChoice>>,
}

impl Routing {
    pub fn choose(problem: Problem, context: &Context) -> Rc<SharedChoice> {
        let choice = Choice::new(&problem, context);
        let (work, seconds) = (choice.work, choice.seconds());
        Rc::new(SharedChoice { problem, work, seconds, choice: Cell::new(Some(choice)), op: OnceCell::new() })
    }

    /// The context must follow from the problem, and from whether the step `is_task`.
    pub fn share(&mut self, problem: Problem, context: &Context, is_task: bool) -> Rc<SharedChoice> {
        let key = (FxBuildHasher.hash_one(&problem.dims), is_task);
        // An operation keeps the constants that it has packed.
        if let Some(known) = self.latest.get(&key).filter(|known| known.problem == problem && !problem.has_constant()) {
            return Rc::clone(known);
        }
        let new = Routing::choose(problem, context);
        self.latest.insert(key, Rc::clone(&new));
        new
    }
}
