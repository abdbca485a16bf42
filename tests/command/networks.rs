//! Network files in all their forms, and the stored formats that must go on opening.

use serde_json::json;

use crate::workspace::{Workspace, doubles, fixture};

const PLAIN: &str = "{\"inputs\": [[\"é\", \"j\"], [\"j\", \"k\"]],\n\"output\": [\"é\", \"k\"], \"size_dict\": {\"é\": 2, \"j\": 5, \"k\": 10}}\n";

#[test]
fn every_form_of_a_network_reads_the_same() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{}", PLAIN.replace('\n', "\r\n"));
    let forms: [Vec<u8>; 11] = [
        PLAIN.into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(PLAIN, u16::to_le_bytes),
        marked.into(),
        r#"{"inputs": [[1, 2], [2, -3]], "output": [1, -3], "size_dict": {"1": 2, "2": 5, "-3": 10}, "note": {"by": [1]}}"#.into(),
        r#"{"inputs": ["ij", "jk"], "output": "ik", "size_dict": {"i": 2, "j": 5.0, "k": 1e1}, "path": null}"#.into(),
        r#"{"einsum": {"ixs": [[1, 2], [2, 3]], "iy": [1, 3]}, "size": {"1": 2, "2": 5, "3": 10}}"#.into(),
        r#"{"inputs": ["ij", "jk"], "output": "ik", "size_dict": {"i": "2", "j": "5.0", "k": 10.0}}"#.into(),
        r#"{"ixs": [[1, 2], [2, 3]], "iy": [1, 3], "sizes": {"1": 2, "2": 5, "3": 10}}"#.into(),
        PLAIN.replacen('{', r#"{"tree": "oak", "sizes": 1, "ixs": null, "block_lengths": [], "#, 1).into(),
    ];
    let space = Workspace::new();
    for form in forms {
        space.write("net.json", form);
        let plan = space.json("plan net.json");
        assert_eq!((&plan["log10_multiplications"], &plan["path"]), (&json!(2.0), &json!([[0, 1]])));
    }
}

#[test]
fn a_file_that_could_be_misread_is_refused() {
    let space = Workspace::new();
    let cases = [
        (r#""version": 3, "inputs": 7"#, "version 3"),
        (r#""dtype": 7, "path": {}, "version": 3"#, "version 3"),
        (r#""version": 2, "path": [[0, 1]], "block_lengths": {"j": 2}"#, "not `sliced`"),
        (r#""dtype": "f16""#, "f16"),
        (r#""path": [[0, 2]]"#, "position 2"),
        (r#""path": [[0, -1]]"#, "-1"),
        (r#""path": [[0, 1]], "sliced": ["z"]"#, "label 'z'"),
        (r#""sliced": ["j"]"#, "no `path`"),
        (r#""output": []"#, "duplicate field"),
    ];
    for (extra, words) in cases {
        space.write("net.json", PLAIN.replacen('{', &format!("{{{extra}, "), 1));
        space.fail("plan net.json", 1, words);
    }
    for (from, to, words) in
        [("\"j\": 5,", "", "'j' has no size"), ("5,", "5, \"j\": 6,", "size 5 and size 6"), ("5,", "5.5,", "5.5")]
    {
        space.write("net.json", PLAIN.replace(from, to));
        space.fail("plan net.json", 1, words);
    }
    space.fail("plan missing.json", 1, "missing.json");
}

#[test]
fn a_saved_plan_is_used_as_it_is_unless_a_search_is_asked_for() {
    let space = Workspace::new();
    space.write("plan.json", fixture("plan_v1.json"));
    let (own, searched) = (space.json("plan plan.json -o copy.json"), space.json("plan plan.json --optimizer auto"));
    assert_eq!((&own["path"], &own["sliced"]), (&json!([[0, 1], [0, 1]]), &json!(["j"])));
    assert!(searched["log10_multiplications"].as_f64() < own["log10_multiplications"].as_f64());
    assert_eq!(space.json("plan copy.json"), own);
}

#[test]
fn version_1_of_the_calibration_and_the_checkpoint_opens() {
    let model: einloom::timing::TimeModel = serde_json::from_slice(&fixture("calibration_v1.json")).unwrap();
    let saved: serde_json::Value = serde_json::from_slice(&fixture("calibration_v1.json")).unwrap();
    let read = serde_json::to_value(model).unwrap();
    assert!(saved["shared"].as_object().unwrap().iter().all(|(name, rate)| read["shared"][name] == *rate));

    // The checkpoint holds the first of three slices.
    let space = Workspace::new();
    space.write("plan.json", fixture("plan_v1.json"));
    space.write("saved", fixture("checkpoint_v1"));
    space.write("a.npy", doubles(&[2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    space.write("b.npy", doubles(&[3, 2], &[1.0, 0.0, 2.0, 1.0, 0.0, 3.0]));
    space.write("c.npy", doubles(&[2], &[1.0, 10.0]));
    let output = space.succeed("run plan.json a.npy b.npy c.npy -o out.npy --checkpoint saved");
    assert!(String::from_utf8_lossy(&output.stderr).contains("resuming after 1 of 3"));
    assert_eq!(space.array::<f64>("out.npy").1, [115.0, 244.0]);
}

#[test]
fn the_tree_of_omeinsum_is_the_path() {
    let leaf = |index: usize| format!(r#"{{"isleaf": true, "tensorindex": {index}}}"#);
    let node = |args: &[String]| {
        format!(r#"{{"isleaf": false, "eins": {{"ixs": [], "iy": []}}, "args": [{}]}}"#, args.join(","))
    };
    let file = |tree: String| {
        format!(r#"{{"label-type": "Int64", "inputs": [[1, 2], [2, 3], [3]], "output": [1], "tree": {tree}}}"#)
    };
    let space = Workspace::new();
    space.write("net.json", file(node(&[leaf(1), node(&[leaf(3), leaf(2)])])));
    assert_eq!(space.json("plan net.json --shapes 2x3,3x2,2")["path"], json!([[2, 1], [0, 1]]));
    space.fail("plan net.json", 2, "needs --shapes");
    space.write("a.npy", doubles(&[2, 3], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    space.write("b.npy", doubles(&[3, 2], &[1.0, 0.0, 2.0, 1.0, 0.0, 3.0]));
    space.write("c.npy", doubles(&[2], &[1.0, 10.0]));
    space.succeed("run net.json a.npy b.npy c.npy -o out.npy");
    assert_eq!(space.array::<f64>("out.npy").1, [115.0, 244.0]);
    for (indices, words) in [
        (&[0, 1, 2][..], "counts from 1"),
        (&[1, 2, 2], "two leaves"),
        (&[1, 2], "on no leaf"),
        (&[1, 2, 4], "past the 3"),
    ] {
        space.write("net.json", file(node(&indices.iter().copied().map(leaf).collect::<Vec<_>>())));
        space.fail("plan net.json --shapes 2x3,3x2,2", 1, words);
    }

    // A chain's tree is as deep as it is long.
    let inputs: Vec<[usize; 2]> = (0..3000).map(|at| [at, at + 1]).collect();
    let tree = (2..=3000).fold(leaf(1), |tree, next| node(&[tree, leaf(next)]));
    space.write("net.json", format!(r#"{{"inputs": {inputs:?}, "output": [0], "slices": [7], "tree": {tree}}}"#));
    let plan = space.json(&format!("plan net.json --shapes {}", ["2x2"; 3000].join(",")));
    assert_eq!((plan["path"].as_array().map(Vec::len), &plan["sliced"]), (Some(2999), &json!(["7"])));
    space.write("net.json", format!(r#"{{"tree": {}"#, r#"{"args": ["#.repeat(1_000_000)));
    space.fail("plan net.json", 1, "too many levels");
}
