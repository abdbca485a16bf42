//! A checkpoint's file, and the plan that it was written for.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::PathBuf;
use std::time::Duration;

use super::format::{HashingReader, Header, check, plan_from_words};
use super::identity::{first_release_plan, hash_network};
use crate::array::Plain;
use crate::kernel::ElementType;
use crate::{Error, Network, Plan, Result};

pub(super) const ANOTHER_PLAN: &str = "it is from another plan or element type";

pub(in crate::exec::long) struct CheckpointFile {
    pub path: PathBuf,
    /// The least time between two saves.
    pub interval: Duration,
}

/// A file that has been read up to its sum.
pub(in crate::exec::long) struct Opened {
    pub header: Header,
    pub(super) reader: HashingReader<BufReader<File>>,
}

impl Opened {
    /// The plan that it was written for, if that is for the network of `like` and for this element type. A file of
    /// version 1 holds no plan, so for that `like` must have the same order too, and `conjugated` its flags.
    pub(super) fn plan(&self, like: &Plan, conjugated: &[usize], plain: Plain) -> io::Result<Plan> {
        let plan = match &self.header.plan {
            Some(_) => self.stored_plan(like.network(), plain),
            None => first_release_plan(self.header.job_hash, like, conjugated, plain),
        };
        plan.ok_or(io::Error::other(ANOTHER_PLAN))
    }

    fn stored_plan(&self, network: &Network, plain: Plain) -> Option<Plan> {
        plan_from_words(
            network,
            self.header.plan.as_ref().filter(|_| self.header.job_hash == hash_network(network, plain))?,
        )
    }
}

impl CheckpointFile {
    /// `None` if there is no file.
    pub fn open(&self) -> io::Result<Option<Opened>> {
        match std::fs::metadata(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            found => check(found?.is_file(), "it is not a regular file")?,
        }
        let mut reader = HashingReader::new(BufReader::new(File::open(&self.path)?));
        Ok(Some(Opened { header: reader.header()?, reader }))
    }

    /// The plan that it holds for a network, from a run on this type or on the unbounded floats that stand in for it.
    pub fn saved_plan(&self, network: &Network, plain: Plain) -> Option<Plan> {
        let (opened, unbounded) =
            (self.open().ok()??, plain.float.map(ElementType::unbounded).and_then(Plain::built_in));
        [plain].into_iter().chain(unbounded).find_map(|plain| opened.stored_plan(network, plain))
    }

    /// As [`Checkpoint::plan`](crate::Checkpoint::plan).
    pub fn plan(&self, like: &Plan, plain: Plain) -> Result<Option<Plan>> {
        let find = || self.open()?.map(|opened| opened.plan(like, &vec![0; like.operands()], plain)).transpose();
        self.saved_plan(like.network(), plain)
            .map_or_else(find, |plan| Ok(Some(plan)))
            .map_err(|error| self.error(error))
    }

    pub(super) fn error(&self, reason: io::Error) -> Error {
        Error::Checkpoint { path: self.path.display().to_string(), reason: reason.to_string() }
    }
}
