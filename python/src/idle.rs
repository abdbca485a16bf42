//! The compiled forms of one expression that no call is using.

use std::any::Any;

/// The most forms that wait to be used again. Each holds working memory.
const MOST_IDLE: usize = 16;

/// An `Expression<T>` or its `Gradients<T>`.
pub struct Form {
    pub compiled: Box<dyn Any + Send>,
    /// Its working memory.
    pub bytes: u64,
}

/// The positions of the operands whose gradients a form gives. `None` stands for the values alone.
type Wrt = Option<Vec<usize>>;

pub struct Idle {
    /// The latest last.
    forms: Vec<(Wrt, Form)>,
    /// The memory limit, which all forms share.
    limit: Option<u64>,
    /// The working memory that the latest kinds of call have needed.
    needs: Vec<(Wrt, u64)>,
}

impl Idle {
    pub fn new(limit: Option<u64>) -> Idle {
        Idle { forms: Vec::new(), limit, needs: Vec::new() }
    }

    /// Frees the oldest forms until the limit has room for so many more bytes.
    fn make_room(&mut self, bytes: u64) {
        let is_full = |forms: &[(Wrt, Form)]| {
            let held = forms.iter().map(|(_, form)| form.bytes).fold(bytes, u64::saturating_add);
            forms.len() >= MOST_IDLE || (!forms.is_empty() && self.limit.is_some_and(|limit| held > limit))
        };
        while is_full(&self.forms) {
            self.forms.remove(0);
        }
    }

    /// A form for a call, if there is one. Either way the limit has room for that call. One that has not come before may
    /// need all of it.
    pub fn take(&mut self, wrt: Option<&[usize]>) -> Option<Form> {
        if let Some(at) = self.forms.iter().rposition(|(own, _)| own.as_deref() == wrt) {
            return Some(self.forms.remove(at).1);
        }
        let needed = self.needs.iter().find(|(own, _)| own.as_deref() == wrt);
        self.make_room(needed.map_or(u64::MAX, |&(_, bytes)| bytes));
        None
    }

    pub fn put(&mut self, wrt: Option<&[usize]>, form: Form) {
        self.make_room(form.bytes);
        if self.limit.is_some() {
            self.needs.retain(|(own, _)| own.as_deref() != wrt);
            self.needs.insert(0, (wrt.map(<[usize]>::to_vec), form.bytes));
            self.needs.truncate(MOST_IDLE);
        }
        self.forms.push((wrt.map(<[usize]>::to_vec), form));
    }
}
