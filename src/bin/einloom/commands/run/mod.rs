//! `einloom run`

mod job;
mod planner;
#[cfg(feature = "mpi")]
mod ranks;

use anyhow::Result;
use clap::Args;
use job::Job;

use crate::files::number::with_number;
use crate::files::output;

#[derive(Args)]
pub struct Run {
    /// Shares the slices between the ranks that mpirun starts
    #[arg(long)]
    mpi: bool,
    #[command(flatten)]
    job: Job,
}

impl Run {
    pub fn run(&self) -> Result<()> {
        let job = &self.job;
        job.check_options()?;
        if self.mpi {
            #[cfg(feature = "mpi")]
            return ranks::run(job);
            #[cfg(not(feature = "mpi"))]
            anyhow::bail!("this einloom was built without MPI: install it with --features cli,mpi");
        }
        output::check([&job.output])?;
        let inspected = job.inspect()?;
        with_number!(job.arithmetic(&inspected), T => job.run_alone::<T>(&inspected))
    }
}
