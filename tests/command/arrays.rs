//! `.npy` and `.npz` files as people save them. NumPy wrote the fixtures.

use num_complex::{Complex32, Complex64};

use crate::workspace::{Workspace, doubles, fixture, npy};

#[test]
fn every_order_byte_order_and_version_reads_the_same() {
    let space = Workspace::new();
    let mut archive = zip::ZipArchive::new(std::io::Cursor::new(fixture("layouts.npz"))).unwrap();
    archive.extract(space.path("")).unwrap();
    for name in
        ["c", "fortran", "big_endian", "version_2", "version_3", "half", "int16_big_endian", "complex_big_endian"]
    {
        space
            .write("weights.npy", npy("<c16", &[3], &[1.0, 0.0, 10.0, 0.0, 100.0, 0.0].map(f64::to_le_bytes).concat()));
        space.succeed(&format!("run ij,j->i {name}.npy weights.npy -o out.npy"));
        assert_eq!(space.array::<Complex64>("out.npy").1, [281.0, 654.0].map(Complex64::from), "{name}");
    }
}

#[test]
fn an_archive_is_taken_in_the_order_saved() {
    let space = Workspace::new();
    for name in ["twelve.npz", "twelve_compressed.npz"] {
        space.write(name, fixture(name));
        space.succeed(&format!("run ab,bc,cd,de,ef,fg,gh,hi,ij,jk,kl,lm->am {name} -o out.npy"));
        let product = (1..=12).fold([1, 0, 0, 1], |[a, b, c, d], n: i64| [a * n + b, a, c * n + d, c]);
        assert_eq!(space.array::<i64>("out.npy").1, product);
    }
}

#[test]
fn types_are_promoted_as_numpy_promotes_them() {
    let (space, table) = (Workspace::new(), String::from_utf8(fixture("promotion.txt")).unwrap());
    for line in table.lines() {
        let [a, b, numpy] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        for (name, descr) in [("a.npy", a), ("b.npy", b)] {
            space.write(name, npy(descr, &[], &vec![0; descr[2..].parse().unwrap()]));
        }
        let widened = [("|b1", "<i8"), ("<f2", "<f4")].iter().find(|pair| pair.0 == numpy).map_or(numpy, |pair| pair.1);
        assert_eq!(space.json("run , a.npy b.npy -o out.npy")["dtype"], widened, "{line}");
    }
}

#[test]
fn mixed_values_convert_and_integers_wrap() {
    let space = Workspace::new();
    space.write("bool.npy", npy("|b1", &[3], &[1, 0, 1]));
    space.write("i1.npy", npy("|i1", &[3], &[100, 7, -3i8 as u8]));
    space.write("u1.npy", npy("|u1", &[3], &[200, 1, 2]));
    space.write("c8.npy", npy("<c8", &[], &[0.5f32, -2.0].map(f32::to_le_bytes).concat()));
    space.succeed("run i,i,i i1.npy i1.npy bool.npy -o out.npy");
    assert_eq!(space.array::<i8>("out.npy").1, [10_009i32 as i8]);
    space.succeed("run i,i, i1.npy u1.npy c8.npy -o out.npy");
    assert_eq!(space.array::<Complex32>("out.npy").1, [Complex32::new(0.5, -2.0) * 20_001.0]);
}

#[test]
fn arrays_that_are_not_numbers_are_refused_by_name() {
    let space = Workspace::new();
    for (descr, name) in
        [("|O", "object"), ("<U3", "string"), ("|S2", "string"), ("<M8[s]", "date"), ("<f16", "long double")]
    {
        space.write("a.npy", npy(descr, &[0], &[]));
        space.fail("run i a.npy -o out.npy", 1, name);
    }
    space.write(
        "a.npy",
        crate::workspace::npy_with_header("{'descr': [('x', '<f8')], 'fortran_order': False, 'shape': (0,)}", &[]),
    );
    space.fail("run i a.npy -o out.npy", 1, "structured");
    space.write("a.npy", [doubles(&[1], &[1.0]), doubles(&[1], &[2.0])].concat());
    space.fail("run i a.npy -o out.npy", 1, "after its array");
}

#[test]
fn old_and_foreign_headers_are_read() {
    let (space, data) = (Workspace::new(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0].map(f64::to_le_bytes).concat());
    for (descr, shape) in [("<f8", "(3L, 2L)"), ("=f8", "(3, 2)"), ("|f8", "(3, 2)"), ("f8", "(3L,2L,)")] {
        let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}");
        space.write("a.npy", crate::workspace::npy_with_header(&header, &data));
        space.succeed("run ij->j a.npy -o out.npy");
        assert_eq!(space.array::<f64>("out.npy").1, [9.0, 12.0], "{header}");
    }
}

#[test]
fn numbered_members_go_in_numeric_order() {
    let space = Workspace::new();
    let outer_product = |names: [&str; 3]| {
        let mut archive = zip::ZipWriter::new(std::fs::File::create(space.path("a.npz")).unwrap());
        for (at, name) in names.into_iter().enumerate() {
            archive.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
            std::io::Write::write_all(&mut archive, &doubles(&[at + 1], &vec![2.0; at + 1])).unwrap();
        }
        archive.finish().unwrap();
        let output = space.succeed("run i,j,k a.npz -o out.npy --json");
        let shape = serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["shape"].to_string();
        (shape, String::from_utf8(output.stderr).unwrap())
    };
    assert_eq!(outer_product(["arr_10", "arr_2", "arr_1"]), ("[3,2,1]".into(), String::new()));
    assert_eq!(outer_product(["c", "b", "a"]), ("[1,2,3]".into(), String::new()));
    let (shape, note) = outer_product(["x", "arr_1", "arr_0"]);
    assert!(shape == "[1,3,2]" && note.matches("in this order: x, arr_0, arr_1").count() == 1, "{note}");
}

#[test]
fn a_count_of_booleans_never_wraps_to_false() {
    let space = Workspace::new();
    space.write("a.npy", npy("|b1", &[65_536], &[1; 65_536]));
    space.succeed("run a,b,c-> a.npy a.npy a.npy -o out.npy");
    assert_eq!(space.array::<i64>("out.npy").1, [1 << 48]);
    space.succeed("run a,b,c,d-> a.npy a.npy a.npy a.npy -o out.npy");
    assert_eq!(space.array::<i64>("out.npy").1, [i64::MAX]);
}

#[test]
fn simplifying_leaves_the_result_and_reports_the_plan_that_ran() {
    let space = Workspace::new();
    space.write("swap.npy", doubles(&[2, 2], &[0.0, 1.0, 1.0, 0.0]));
    space.write("a.npy", doubles(&[2, 2], &[1.0, 2.0, 3.0, 5.0]));
    for options in ["", "--memory-limit 1MiB", "--checkpoint saved", "--checkpoint saved"] {
        let job = format!("run ij,jk,kl->il swap.npy a.npy swap.npy -o out.npy --simplify {options}");
        assert_eq!(space.json(job.trim())["path"], serde_json::json!([[0]]));
        assert_eq!(space.array::<f64>("out.npy").1, [5.0, 3.0, 2.0, 1.0]);
    }
    space.fail("run ij,jk,kl->il swap.npy swap.npy swap.npy -o out.npy --simplify --checkpoint saved", 1, "checkpoint");
}
