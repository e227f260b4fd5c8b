//! The flags that make validators misbehave.

use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};
use proxima_byzantine::Misbehaviour;
use proxima_cluster::Faulty;
use strum::VariantNames;

use crate::exit::Usage;

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Faults")]
pub struct ByzantineFlags {
    /// Make the last N validators of each shard misbehave; live, N must be under a third of the shard
    #[arg(long, value_name = "N")]
    pub byzantine: Option<u32>,
    /// How they misbehave
    #[arg(long, value_name = "NAME", value_parser = strategy_names())]
    pub strategy: Option<Misbehaviour>,
}

pub fn strategy_names() -> impl TypedValueParser<Value = Misbehaviour> {
    PossibleValuesParser::new(Misbehaviour::VARIANTS).try_map(|name| name.parse::<Misbehaviour>())
}

impl ByzantineFlags {
    pub fn faulty(self) -> Result<Option<Faulty>, Usage> {
        let faulty = |(validators, strategy): (u32, Misbehaviour)| Faulty {
            validators,
            strategy: strategy.into(),
        };
        Ok(self.misbehaviour()?.map(faulty))
    }

    pub fn misbehaviour(self) -> Result<Option<(u32, Misbehaviour)>, Usage> {
        match (self.byzantine, self.strategy) {
            (None, Some(_)) => Err(Usage::new("--strategy needs --byzantine <N>")),
            (Some(_), None) => Err(Usage::new("--byzantine needs --strategy <NAME>")),
            (count, strategy) => Ok(count.zip(strategy)),
        }
    }
}
