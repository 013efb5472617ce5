//! Gates that look back an hour, against Dogwood. One event enters the window as another leaves it.

use std::collections::VecDeque;

use anyhow::Result;
use scruple::{Input, Record, Time, Value};

use super::dogwood::{self, Mode};
use crate::players::{SCRUPLE, engine, scruple};
use crate::plot::Panel;
use crate::race::{Side, race};
use crate::report::{Report, Target, grouped};
use crate::script::{HOUR, Script, is_planted, scatter};

const USERS: i64 = 1000;
/// One more user, who tests the far edge of the window.
const RARE_USER: i64 = USERS;
const BUDGET: i64 = 50_000;
const SIZES: [i64; 3] = [200, 10_000, 1_000_000];

/// A tool call, which is either to be decided or already done.
pub struct Call {
    pub action: &'static str,
    pub time: i64,
    pub user: String,
    pub amount: Option<i64>,
    pub is_done: bool,
}

impl Call {
    fn new(action: &'static str, time: i64, user: i64) -> Call {
        Call { action, time, user: format!("user{user}"), amount: None, is_done: false }
    }

    fn input(self) -> Input {
        let amount = self.amount.map(|amount| ("amount", Value::from(amount)));
        let args: Record = [("user", Value::from(self.user))].into_iter().chain(amount).collect();
        let input = if self.is_done { Input::event(self.action, args) } else { Input::attempt(self.action, args) };
        input.at(Time::from_nanos(self.time))
    }
}

pub fn login(report: &mut Report) -> Result<()> {
    let ours = "
        event login{user}.
        action read{user}.
        rule logged_in allow read{user: U} if past login{user: U} within 1h.";
    let theirs = r#"
        permit (principal, action == Action::"read", resource)
        when temporal { formerly within 1h Action::"login"::response{ input.user: context.input.user } };"#;
    run(report, "Login gate", ours, theirs, logins)
}

/// After the history is full, each round is a login and a read. A planted read is by a user whose login has expired.
fn logins(size: i64) -> impl FnMut(i64, &mut Script<Call>) {
    let user = |round| if round == 0 { RARE_USER } else { scatter(round, USERS) };
    move |round, script| {
        let time = round * (HOUR / size);
        script.send_uncounted(Call { is_done: true, ..Call::new("login", time, user(round)) });
        if round >= size {
            let reader = if is_planted(round) { RARE_USER } else { user(round - scatter(round, size - 1)) };
            script.send(Call::new("read", time + 1, reader)).expect_allowed(!is_planted(round));
        }
    }
}

pub fn budget(report: &mut Report) -> Result<()> {
    let ours = format!(
        "action pay{{user, amount}}.
         rule budget
           allow pay{{user: U, amount: N}} if sum(A for past pay{{user: U, amount: A}} within 1h) + N <= {BUDGET}."
    );
    let theirs = format!(
        r#"permit (principal, action == Action::"pay", resource)
           when temporal {{
             (sum a for (a: Long), (t: Timepoint). where (formerly within 1h (
               Action::"pay"::response{{ input.user: context.input.user, input.amount: a }} && tp(t)
             ))) + context.input.amount <= {BUDGET}
           }};"#
    );
    run(report, "Budget gate", &ours, &theirs, payments)
}

/// Each round is a payment. A planted one is over the budget by exactly 1, so a sum that is too low shows.
/// The rare user spends the whole budget as soon as the last such payment has expired, so one too high shows too.
fn payments(size: i64) -> impl FnMut(i64, &mut Script<Call>) {
    let mut window = VecDeque::new();
    let mut spent = vec![0; RARE_USER as usize + 1];
    move |round, script| {
        if let Some((user, amount)) = (round > size).then(|| window.pop_front()).flatten() {
            spent[user as usize] -= amount;
        }
        let pay = |user, amount| Call { amount: Some(amount), ..Call::new("pay", round * (HOUR / size), user) };
        let usual = scatter(round, USERS);
        if round >= size && is_planted(round) {
            script.send(pay(usual, BUDGET - spent[usual as usize] + 1)).expect_allowed(false);
        }
        let (user, amount) = if round % (size + 1) == 0 { (RARE_USER, BUDGET) } else { (usual, 1 + round % 9) };
        if round < size {
            script.send(Call { is_done: true, ..pay(user, amount) });
        } else {
            script.send(pay(user, amount)).expect_allowed(true);
        }
        spent[user as usize] += amount;
        window.push_back((user, amount));
    }
}

fn run<T>(report: &mut Report, title: &'static str, ours: &str, theirs: &str, trace: fn(i64) -> T) -> Result<()>
where
    T: FnMut(i64, &mut Script<Call>) + 'static,
{
    let [small, usual, large] = SIZES;
    let mut sides = Vec::new();
    for size in SIZES {
        sides.push(Side::new(SCRUPLE, size, trace(size), scruple(engine(ours)?, Call::input)).after(size)?);
    }
    for mode in [Mode::Unpartitioned, Mode::Partitioned] {
        for size in [small, usual] {
            sides.push(Side::new(mode.name(), size, trace(size), dogwood::player(theirs, mode)?).after(size)?);
        }
    }
    let costs = race(sides)?;
    let workload = |size| format!("{title}, {} events", grouped(size));
    for (size, mode, target) in [
        (small, Mode::Unpartitioned, Target::None),
        (usual, Mode::Unpartitioned, Target::Faster(100.0)),
        (usual, Mode::Partitioned, Target::None),
    ] {
        report.versus(&workload(size), costs.of(SCRUPLE, size)?, costs.of(mode.name(), size)?, target);
    }
    report.growth(&workload(large), costs.of(SCRUPLE, large)?, &[costs.of(SCRUPLE, small)?], 1.5);
    report.panels.push(Panel::new(title, "events in the window", &costs.0));
    Ok(())
}
