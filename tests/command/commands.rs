//! Each command's flags, keys and files.

use crate::workspace::Workspace;

#[test]
fn every_optimizer_plans_a_generated_network() {
    let space = Workspace::new();
    space.succeed("generate lattice 4×4 --bond-size 10 -o net.json");
    let cost = |options: &str| {
        10f64.powf(space.json(&format!("plan net.json {options}"))["log10_multiplications"].as_f64().unwrap()).round()
    };
    assert_eq!(cost("--optimizer exhaustive"), 6_440_100.0);
    assert_eq!(cost("--evaluations 1e6"), 6_440_100.0);
    for options in [
        "--optimizer greedy",
        "--optimizer row-by-row",
        "--time 0.1",
        "--minimize size",
        "--minimize time",
        "--max-intermediate 2^10",
    ] {
        assert!((6_440_100.0..1e10).contains(&cost(options)), "{options}");
    }
    for method in ["lookahead", "genetic", "dual-annealing"] {
        let found = space.json(&format!("plan net.json --optimizer {method} --seed 3"));
        let sequence: Vec<&str> =
            found["sequence"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
        let again = space.json(&format!("plan net.json --sequence {}", sequence.join(",")));
        assert_eq!(
            (&found["log10_sequence_cost"], &found["evaluations"]),
            (&again["log10_sequence_cost"], &4601.into())
        );
    }
    for kind in ["erdos-renyi 9", "regular 10", "chain 5", "mps 4"] {
        space.succeed(&format!("generate {kind} -o net.json"));
        assert!(space.json("plan net.json")["predicted_seconds"].as_f64() > Some(0.0));
    }
}

#[test]
fn bench_gives_every_time_and_validate_both_measures() {
    let space = Workspace::new();
    let bench = space.json(
        "bench ij,jk,k->i --shapes 20x30,30X40,40 --seconds 0.01 --one-shot --dtype c64 --instruction-set portable",
    );
    assert!(["reused_seconds", "fresh_seconds", "one_shot_seconds"].iter().all(|key| bench[key].as_f64() > Some(0.0)));
    assert_eq!(bench["steps"][0]["executed_multiplications"], 1200.0);
    let validation = space.json("validate ij,jk,k->i --shapes 20x30,30x40,40 --seconds 0.5");
    assert!(["count", "model"].iter().all(|key| validation[key]["time_lost"].as_f64() >= Some(1.0)));
}

#[test]
fn a_usage_error_exits_with_2() {
    let space = Workspace::new();
    space.fail("plan ij,jk", 2, "--shapes");
    space.fail("plan ij --shapes 2y3", 2, "not a shape");
    space.fail("plan ij --shapes 2x3 --memory-limit lots", 2, "not a size");
    space.fail("plan ij --shapes 2x3 --optimizer genetic --minimize size", 2, "--minimize");
    space.fail("plan ij --shapes 2x3 --threads 0", 2, "--threads");
    space.fail("run ij a.npy -o b.npy --time 1 --checkpoint c", 2, "cannot resume");
}

#[test]
fn a_calibration_is_used_unless_it_is_damaged_or_foreign() {
    let space = Workspace::new();
    let predict = || space.json("plan ij,jk --shapes 300x300,300x300")["predicted_seconds"].as_f64().unwrap();
    let built_in = predict();
    space.succeed("calibrate --seconds 0.3");
    assert_ne!(predict(), built_in);
    let good = space.text("calibration.json");
    let spoilt = [
        (good[..40].to_string(), "damaged"),
        (good.replace("\"processor\": \"", "\"processor\": \"other "), "another processor"),
    ];
    for (text, words) in spoilt.into_iter().chain([(good.replace("\"version\": 1", "\"version\": 2"), "version 2")]) {
        space.write("calibration.json", text);
        assert!(String::from_utf8_lossy(&space.succeed("plan i --shapes 2").stderr).contains(words));
        assert_eq!(predict(), built_in);
    }
}

#[test]
fn a_label_in_a_report_stays_text() {
    let (space, label) = (Workspace::new(), "\"><script>alert(1)</script>");
    let network = serde_json::json!({"inputs": [["a", label], [label, "b"], ["b"]], "output": ["a"], "size_dict": {"a": 3, "b": 4, label: 5}});
    space.write("net.json", network.to_string());
    for command in ["plan net.json", "bench net.json --seconds 0.01", "validate net.json --seconds 0.3"] {
        space.succeed(&format!("{command} --report page.html"));
        let page = space.text("page.html");
        assert!(
            page.contains("&lt;script&gt;alert(1)") && !page.contains("<script") && page.matches("<svg").count() == 4,
            "{command}"
        );
    }
}

#[test]
fn the_study_writes_every_table_and_plot() {
    let space = Workspace::new();
    space.succeed("study -o out --runs 2 --largest 4 5 --sizes 3 5");
    assert!(
        ["evaluations", "size-lattice", "size-random", "steps"]
            .iter()
            .all(|name| space.text(&format!("out/{name}.svg")).contains("<polyline"))
    );
    assert!(space.text("out/size.csv").contains(&format!("lattice,4,2,exhaustive,{:.4}", 580f64.log10())));
    assert_eq!(space.text("out/steps.csv").lines().count(), 1 + 2 * 4 * 24);
}
