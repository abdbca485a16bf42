//! `einloom generate`

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::{Args, Subcommand};
use einloom::generate;

use crate::files::output;
use crate::files::subject::{self, Precision};
use crate::{terminal, units};

#[derive(Args)]
pub struct Generate {
    #[command(subcommand)]
    kind: Kind,
    /// The size of each bond
    #[arg(long, value_name = "N", default_value_t = 2, global = true)]
    bond_size: usize,
    /// The seed of a random graph
    #[arg(long, value_name = "N", default_value_t = 0, global = true)]
    seed: u64,
    /// The element type
    #[arg(long, default_value = "f64", global = true)]
    dtype: Precision,
    /// The network file [default: standard output]
    #[arg(short, long, value_name = "NETWORK.json", global = true)]
    output: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Kind {
    /// A lattice with open boundaries
    Lattice {
        /// Its sides, such as 6x6 or 4x4x4
        sides: String,
    },
    /// A graph in which each pair of nodes shares a bond with some probability
    ErdosRenyi {
        nodes: usize,
        #[arg(long, default_value_t = 0.8)]
        probability: f64,
    },
    /// A random graph in which every node has the same number of bonds
    Regular {
        nodes: usize,
        #[arg(long, default_value_t = 3)]
        degree: usize,
    },
    /// A product of square matrices
    Chain { matrices: usize },
    /// The inner product of two matrix product states
    Mps {
        sites: usize,
        #[arg(long, value_name = "N", default_value_t = 2)]
        physical_size: usize,
    },
}

impl Generate {
    pub fn run(&self) -> Result<()> {
        let (bond, seed) = (self.bond_size, self.seed);
        let network = match self.kind {
            Kind::Lattice { ref sides } => {
                generate::lattice(&units::shape(sides).map_err(|reason| anyhow!(reason))?, bond)
            }
            Kind::ErdosRenyi { nodes, probability } => generate::erdos_renyi(nodes, probability, bond, seed),
            Kind::Regular { nodes, degree } => generate::regular(nodes, degree, bond, seed),
            // The library refuses far fewer matrices than this.
            Kind::Chain { matrices } => generate::chain(&vec![bond; matrices.min(1 << 23) + 1]),
            Kind::Mps { sites, physical_size } => generate::matrix_product_states(sites, bond, physical_size),
        };
        let text = subject::to_json(&network?, self.dtype)?;
        match &self.output {
            Some(path) => output::write_text(path, text),
            None => terminal::print_raw(text),
        }
    }
}
