//! The search as a whole: one attempt, and then more to keep what is locked.

use crate::provider::Provider;
use crate::resolver::Pins;
use crate::{Error, Resolver, Solution, explain};

impl<'a> Resolver<'a> {
    /// Finds a solution in which no locked plugin that moved could have stayed as well.
    pub fn resolve(&self) -> Result<Solution<'a>, Error> {
        let mut solution = self.attempt(&Pins::new())?;

        // The search prefers locked versions, but commits to each dependent before it sees what that costs.
        let held = || self.locked.iter().filter(|(plugin, _)| !self.updated.contains(plugin));
        let has_moved = |solution: &Solution<'_>, plugin, locked| {
            solution.get(plugin).is_some_and(|entry| entry.version() != locked)
        };
        let updated = solution.iter().filter(|(plugin, _)| self.updated.contains(plugin));
        let mut pins: Pins<'_> =
            updated.map(|(plugin, entry)| (plugin.clone(), entry.version())).collect();
        let (moved, stayed): (Vec<_>, Vec<_>) =
            held().partition(|&(plugin, locked)| has_moved(&solution, plugin, locked));
        pins.extend(stayed.into_iter().map(|(plugin, locked)| (plugin.clone(), locked)));
        for (plugin, locked) in moved {
            pins.insert(plugin.clone(), locked);
            if has_moved(&solution, plugin, locked) {
                match self.attempt(&pins) {
                    Ok(better) => solution = better,
                    Err(_) => drop(pins.remove(plugin)),
                }
            }
        }

        match solution.keys().zip(solution.keys().skip(1)).find(|(a, b)| a.name == b.name) {
            Some((a, b)) => Err(Error::SharedDirectory {
                name: a.name.clone(),
                first: a.index_url.clone(),
                second: b.index_url.clone(),
            }),
            None => Ok(solution),
        }
    }

    fn attempt(&self, pins: &Pins<'_>) -> Result<Solution<'a>, Error> {
        Provider::solve(self, pins, |plugins, derivation| {
            explain::failure(self, plugins, derivation)
        })
    }
}
