//! `einsum!` and `operands!`.

use einloom::{Error, Network, conj, einsum, operands, real};
use ndarray::{Array, Array1, Array2, Array3, ArrayD, ArrayRef2, arr0, array, s};
use num_complex::Complex32;

fn numbered<D: ndarray::Dimension>(shape: impl ndarray::IntoDimension<Dim = D>) -> Array<f64, D> {
    let mut next = 0.0;
    Array::from_shape_simple_fn(shape.into_dimension(), || {
        next = (next * 3.0 + 1.0) % 7.0;
        next - 3.0
    })
}

#[test]
fn any_mix_of_operands_gives_the_equations_rank() -> Result<(), Error> {
    let (mut m, cube) = (numbered((3, 3)), numbered((3, 4, 5)));
    let last: ArrayD<f64> = einloom::contract("ij,jk->ik", &[&m, &m])?;
    let product: Array2<f64> = einsum!("ij,jk,kl", last, m.t(), &m)?;
    assert_eq!(product, m.dot(&m).dot(&m.t()).dot(&m));
    let turned: Array3<f64> = einsum!("ij, jkl -> lki", &mut m, cube,)?;
    assert_eq!(turned[[2, 3, 1]], (&m.row(1) * &cube.slice(s![.., 3, 2])).sum());
    let by_reference = |matrix: &ArrayRef2<f64>| einsum!("αα,->", matrix, arr0(2.0));
    assert_eq!(by_reference(&m)?, 2.0 * m.diag().sum());

    const BATCHED: &str = "i...,ij->j...";
    let dynamic: ArrayD<f64> = einsum!(BATCHED, cube, m.t())?;
    assert_eq!(dynamic, turned.t().into_dyn());
    let seven: ArrayD<f64> = einsum!("abc,def,g", cube, cube, m.row(0))?;
    assert_eq!(seven[[1, 2, 3, 0, 1, 2, 1]], cube[[1, 2, 3]] * cube[[0, 1, 2]] * m[[0, 1]]);
    assert_eq!(einsum!("i,i", array![1, 2], array![3, 4])?, 11);
    assert!(matches!(einsum!("i->", last), Err(Error::RankMismatch { .. })));
    Ok(())
}

#[test]
fn real_and_conjugated_operands_meet_complex_ones() -> Result<(), Error> {
    for n in [3, 200] {
        let h = numbered((n, n)).mapv(|x| x as f32);
        let psi: Array1<Complex32> = numbered(n).mapv(|x| Complex32::new(x as f32, 1.0));
        let (whole, bra) = (h.mapv(Complex32::from), psi.mapv(|z| z.conj()));
        let energy: Complex32 = einsum!("i,ij,j->", conj(&psi), h, psi)?;
        assert_eq!(energy, bra.dot(&whole.dot(&psi)));
        assert_eq!(einloom::contract("ij,j", &operands![real(&h), conj(psi.view())])?, whole.dot(&bra).into_dyn());

        let mut out = Array2::from_elem((n, n), Complex32::new(f32::NAN, 0.0));
        einsum!("ij->ji", real(&h); into out)?;
        einsum!("ij,j->ji", h, conj(&psi); add_to out.view_mut().reversed_axes())?;
        assert_eq!(out, &whole.t() + &whole * &bra);
    }
    Ok(())
}

#[test]
fn it_writes_and_adds_into_any_array() -> Result<(), Error> {
    for n in [2, 150] {
        let (a, mut out) = (numbered((n, n)), Array2::ones((n, 2 * n)));
        for _ in 0..3 {
            einsum!("ij,jk,kl->il", a, a, a; add_to out.slice_mut(s![.., ..;-2]))?;
        }
        assert_eq!(out.slice(s![.., ..;-2]), 3.0 * a.dot(&a).dot(&a) + 1.0);
        assert!(matches!(einsum!("ij->ij", a; into out), Err(Error::ShapeMismatch { operand: None, .. })));
    }
    Ok(())
}

#[test]
fn a_clone_of_a_contraction_runs_on_another_thread() -> Result<(), Error> {
    let (m, x) = (numbered((40, 40)), numbered(40));
    let mut contraction =
        Network::parse("ij,jk,k", &[m.shape(), m.shape(), x.shape()])?.plan()?.with_sliced(&[1])?.compile()?;
    let (mut clone, expected) = (contraction.clone(), m.dot(&m).dot(&x).into_dyn());
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(clone.run(&operands![m, m, x]).unwrap(), expected));
        assert_eq!(contraction.run(&operands![m, m, x]).unwrap(), expected);
    });
    Ok(())
}

/// The compiler's messages for some calls, against the library that this test is linked to.
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
#[test]
fn compile_errors_say_what_is_wrong() {
    let cases = [
        (r#""ij,j-i", m, x"#, "syntax error at position 4 of the equation: '-' must be followed by '>'"),
        (r#""ij,j->i", m"#, "expected 2 operand(s) but got 1"),
        (r#""ij,j->k", m, x"#, "label 'k' is in the output but on no operand"),
        (r#""ij,jk->ik", m, x"#, "operand 1 has the rank of `Dim<[usize; 1]>`, but its term has 2 label(s)"),
        (r#""...ijk", m"#, "operand 0 has the rank of `Dim<[usize; 2]>`, but its term has 3 label(s)"),
        (r#""ij,j", m, x.mapv(|x| x as f32)"#, "cannot be contracted together"),
    ];
    let (test, folder) = (std::env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let (built, source) = (test.parent().unwrap(), folder.path().join("calls.rs"));
    let files = std::fs::read_dir(built).unwrap().map(|entry| entry.unwrap().path());
    let is_library = |path: &std::path::PathBuf| {
        path.extension().is_some_and(|end| end == "rlib") && path.to_string_lossy().contains("libeinloom-")
    };
    let library = files.filter(is_library).max_by_key(|path| path.metadata().unwrap().modified().unwrap()).unwrap();
    for (call, message) in cases {
        let text = format!(
            "use einloom::ndarray::*; pub fn call(m: Array2<f64>, x: Array1<f64>) {{ let _ = einloom::einsum!({call}); }}"
        );
        std::fs::write(&source, text).unwrap();
        let mut compiler = std::process::Command::new(std::env::var("RUSTC").unwrap_or("rustc".into()));
        compiler
            .args(["--edition=2021", "--crate-type=lib", "--emit=metadata", "--out-dir"])
            .arg(folder.path())
            .arg(&source);
        let said =
            compiler.arg("-L").arg(built).arg(format!("--extern=einloom={}", library.display())).output().unwrap();
        let errors = String::from_utf8_lossy(&said.stderr).replace("einloom::ndarray::", "");
        assert!(!said.status.success() && errors.contains(message), "{call}: {errors}");
    }
}
