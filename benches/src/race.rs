//! Times several sides in turn, lap after lap, so that a slow spell of the machine falls on all of them.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::players::Player;
use crate::script::{PLANT_EVERY, Script, compare};

/// Timed laps. One more comes first, to warm up.
const LAPS: usize = 21;
/// Rounds in a batch: enough to hide the reading of the clock, and few enough for its inputs to stay in cache.
const MAX_BATCH: i64 = 512;
/// Batches grow from one round until they take this long, so that a slow side does not overrun its lap.
const BATCH_TIME: Duration = Duration::from_millis(2);

/// A lap ends with the batch that reaches both bounds.
#[derive(Clone, Copy)]
pub struct Lap {
    time: Duration,
    least_inputs: usize,
}

impl Lap {
    /// Even the slowest side meets planted verdicts in each.
    pub const USUAL: Lap = Lap { time: Duration::from_millis(10), least_inputs: 2 * PLANT_EVERY as usize };

    /// Laps of one batch, for a trace that cannot go on for long.
    pub const SHORT: Lap = Lap { least_inputs: 1, time: Duration::ZERO };

    /// Laps that have this many inputs between them.
    pub const fn sharing(inputs: usize) -> Lap {
        Lap { time: Duration::ZERO, least_inputs: inputs.div_ceil(LAPS) }
    }
}

/// One engine on one endless trace.
pub struct Side {
    pub name: &'static str,
    /// How much state the trace keeps up.
    pub size: i64,
    /// Plays some rounds and checks their verdicts. Gives the time, and the number of inputs that it is for.
    play: Box<dyn FnMut(i64) -> Result<(Duration, usize)>>,
    lap: Lap,
    batch: i64,
}

impl Side {
    /// `trace` writes the round whose number it is given, from 0 up.
    pub fn new<E: 'static>(
        name: &'static str,
        size: i64,
        mut trace: impl FnMut(i64, &mut Script<E>) + 'static,
        mut player: Player<E>,
    ) -> Side {
        let mut next = 0;
        let play = move |rounds| {
            let mut script = Script::new();
            let range = next..next + rounds;
            next = range.end;
            for round in range.clone() {
                trace(round, &mut script);
            }
            let mut seen = Vec::with_capacity(script.expected.len());
            let place = || format!("{name} at size {size}, in rounds {range:?}");
            let time = player(script.inputs, &mut seen).with_context(place)?;
            compare(&script.expected, &seen).with_context(place)?;
            Ok((time, script.counted))
        };
        Side { name, size, play: Box::new(play), lap: Lap::USUAL, batch: 1 }
    }

    /// Plays rounds untimed, to build up state.
    pub fn after(mut self, rounds: i64) -> Result<Side> {
        for done in (0..rounds).step_by(MAX_BATCH as usize) {
            (self.play)(MAX_BATCH.min(rounds - done))?;
        }
        Ok(self)
    }

    pub fn with_lap(self, lap: Lap) -> Side {
        Side { lap, ..self }
    }

    /// The mean nanoseconds of an input over one lap.
    fn run_lap(&mut self) -> Result<f64> {
        let mut time = Duration::ZERO;
        let mut inputs = 0;
        while time < self.lap.time || inputs < self.lap.least_inputs {
            let (batch_time, batch_inputs) = (self.play)(self.batch)?;
            if batch_time < BATCH_TIME {
                self.batch = MAX_BATCH.min(self.batch * 2);
            }
            time += batch_time;
            inputs += batch_inputs;
        }
        Ok(time.as_nanos() as f64 / inputs as f64)
    }
}

/// What an input costs one side.
#[derive(Clone, Copy)]
pub struct Cost {
    pub name: &'static str,
    pub size: i64,
    pub nanos: f64,
}

pub struct Costs(pub Vec<Cost>);

impl Costs {
    pub fn of(&self, name: &str, size: i64) -> Result<Cost> {
        let found = self.0.iter().find(|cost| cost.name == name && cost.size == size);
        found.copied().with_context(|| format!("{name} did not run at size {size}"))
    }
}

/// Gives each side's median lap.
pub fn race(mut sides: Vec<Side>) -> Result<Costs> {
    let mut laps = vec![Vec::new(); sides.len()];
    for _ in 0..=LAPS {
        for (side, laps) in sides.iter_mut().zip(&mut laps) {
            laps.push(side.run_lap()?);
        }
    }
    let cost =
        |(side, laps): (&Side, &mut Vec<f64>)| Cost { name: side.name, size: side.size, nanos: median(&mut laps[1..]) };
    Ok(Costs(sides.iter().zip(&mut laps).map(cost).collect()))
}

pub fn median(samples: &mut [f64]) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
