//! An agent that is restored from its image goes on as if it had never stopped.

use regex::Regex;
use serde_json::Value as Json;

use super::cases;
use super::player::{Player, inputs, load};
use crate::{Input, Kind, Time, Value};

/// The image as format 1 has it. It must hold no large values.
fn as_format_1(image: &str) -> String {
    let mut image: Json = serde_json::from_str(image).unwrap();
    let fields = image.as_object_mut().unwrap();
    fields.remove("bookkeeping").unwrap();
    assert_eq!(fields.remove("shared").unwrap(), Json::Array(Vec::new()));
    image.to_string()
}

fn under_another_plan(image: &str) -> String {
    assert!(image.contains("\"fingerprint\":\""));
    image.replace("\"fingerprint\":\"", "\"fingerprint\":\"other")
}

/// Restores one twin before every input.
fn assert_exact(mut steady: Player, mut restored: Player, inputs: &[Input], name: &str) -> usize {
    let mut calls = 0;
    for (line, input) in inputs.iter().enumerate() {
        let image = restored.image();
        assert_eq!(image, steady.image(), "{name}, before input {line}");
        assert!(restored.restore(&image), "{name}, before input {line}: {image}");
        let step = steady.take(input, None);
        assert_eq!(format!("{:?}", restored.take(input, None)), format!("{step:?}"), "{name}, input {line}");
        calls += step.calls.len();
    }
    calls
}

#[test]
fn a_restored_agent_gives_the_same_outputs_plugin_calls_and_work() {
    let mut calls = 0;
    for (seed, case) in cases(200) {
        // Under tight limits, the least difference in work or size changes a verdict.
        let limits = ["", "", "work = 40", "bytes = '1KiB'\ninstances = 6"][seed as usize % 4];
        calls +=
            assert_exact(Player::of(&case, limits), Player::of(&case, limits), &inputs(&case), &format!("seed {seed}"));
    }
    assert!(calls > 100, "only {calls} plugin calls");
}

#[test]
fn a_total_does_not_remember_rows_that_have_gone() {
    let rules = r#"fact f(k -> v). action go(n).
        rule sums deny go(1) if sum(V for f(_, V)) > 9.
        rule most deny go(2) if M = set(V for f(_, V)) because "{M}"."#;
    let inputs = [
        Input::assert("f", [Value::from(1), 1.0.into()]),
        Input::assert("f", [2, 1]),
        Input::assert("f", [Value::from(3), "older".into()]),
        Input::assert("f", [Value::from(4), "newer".into()]),
        Input::retract("f", [1]),
        Input::retract("f", [4]),
        Input::attempt("go", [1]),
        Input::attempt("go", [2]),
    ];
    assert_exact(Player::new(load("", rules)), Player::new(load("", rules)), &inputs, "totals");
}

#[test]
fn with_no_bookkeeping_the_verdicts_are_the_same() {
    // Other checks mean other calls, and then a failing plugin is backed off at other times.
    for (seed, case) in cases(200).filter(|(_, case)| case.policy.plugins.is_empty()) {
        let mut steady = Player::of(&case, "");
        let mut restored = Player::of(&case, "");
        for (line, input) in inputs(&case).iter().enumerate() {
            assert!(restored.restore(&under_another_plan(&restored.image())), "seed {seed}, before input {line}");
            let step = steady.take(input, None);
            if step.outputs.iter().filter_map(|output| output.why()).any(|why| why.contains("`limits.")) {
                break;
            }
            assert_eq!(restored.take(input, None).verdicts(), step.verdicts(), "seed {seed}, input {line}");
        }
    }
}

#[test]
fn what_was_cheap_step_by_step_is_not_checked_as_a_whole() {
    let overlap = "booking(A, S1, E1), booking(B, S2, E2), A != B, S1 < E2, S2 < E1";
    let booking = |id: i64, start: i64| Input::assert("booking", [id, start, start + 5]);
    for rule in [format!("never: {overlap}"), format!("for {overlap} never: booking(A, _, _)")] {
        let rules = format!("fact booking(id -> start, end). action book. rule no_overlap {rule}.");
        let mut player = Player::new(load("limits.work = 10_000", &rules));
        for id in 0..150 {
            assert_eq!(player.take(&booking(id, 10 * id), None).outputs, []);
        }
        let image = player.image();
        for image in [as_format_1(&image), under_another_plan(&image), image] {
            assert!(player.restore(&image));
            assert_eq!(player.take(&booking(-1, -10), None).outputs, [], "{rule}");
            assert_eq!(player.take(&Input::attempt("book", ()), None).decision(), Some(true));
            assert_eq!(player.take(&booking(-2, 702), None).outputs[0].kind(), Kind::Violated);
        }
    }
}

#[test]
fn a_shared_value_is_stored_once_wherever_it_is_held() {
    let rules = r#"event doc(text, readers). event seen(text). action read(text). fact inbox(reader, text).
        on doc(T, Readers) if R in Readers then assert inbox(R, T).
        rule again deny read(T) if past doc(T, _).
        rule unread for inbox(R, T) never: inbox(R, _) on violated block read(T) because "{T}".
        rule pair after doc(T, _), seen(T) never: inbox(0, T)."#;
    let text = "x".repeat(50_000);
    let doc = Input::event("doc", [text.as_str().into(), Value::from((0..20).map(Value::from).collect::<Vec<_>>())]);
    let mut player = Player::new(load("", rules));
    player.take(&doc, None);
    assert!((50_000..60_000).contains(&player.image().len()), "{} bytes", player.image().len());
    let inputs =
        [doc, Input::attempt("read", [text.as_str()]), Input::event("seen", [text.as_str()]), Input::tick(Time(1))];
    assert_exact(Player::new(load("", rules)), Player::new(load("", rules)), &inputs, "shared");
}

#[test]
fn a_wrong_image_is_refused_or_harmless() {
    let token = Regex::new(r"-?\d+|true|false|\[\]").unwrap();
    let numbers = ["0", "1", "2", "7", "-1", "4294967295", "9223372036854775807", "-9223372036854775808"];
    let mut refused = 0;
    let mut accepted = 0;
    for (seed, case) in cases(100).filter(|(_, case)| case.policy.plugins.is_empty()) {
        let mut player = Player::of(&case, "work = 2_000");
        let inputs = inputs(&case);
        let (before, after) = inputs.split_at(inputs.len() / 2);
        for input in before {
            player.take(input, None);
        }
        let image = if seed % 4 == 0 { under_another_plan(&player.image()) } else { player.image() };
        // Most of an image is the values of events, of which any is as good as another.
        let recent = image.find("\"recent\"").unwrap()..image.find("\"forgotten\"").unwrap();
        let tokens: Vec<_> = token.find_iter(&image).filter(|found| !recent.contains(&found.start())).collect();
        for (turn, found) in tokens.iter().step_by(tokens.len() / 40 + 1).enumerate() {
            let other = match found.as_str() {
                "true" => "false",
                "false" => "true",
                "[]" => "[0]",
                _ => numbers[(seed as usize + turn) % numbers.len()],
            };
            if !player.restore(&[&image[..found.start()], other, &image[found.end()..]].concat()) {
                refused += 1;
                continue;
            }
            accepted += 1;
            for input in after.iter().take(8) {
                player.take(input, None);
            }
        }
    }
    assert!(refused > 100 && accepted > 100, "{refused} refused and {accepted} accepted");
}
