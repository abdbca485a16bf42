//! `einsum!` and `operands!`.

/// [`contract`](crate::contract) on any mix of arrays, views and references, with a result of the equation's rank.
///
/// The operands are borrowed, never moved. Real ones can stand among complex ones, and [`conj`](crate::conj) conjugates
/// one; neither is copied. A result without axes is a plain number, and one with an ellipsis or more than six axes is an
/// `ArrayD`. The equation must be a constant.
///
/// ```
/// use einloom::{conj, einsum, num_complex::Complex};
/// use ndarray::{Array2, array};
///
/// let (a, b) = (array![[1.0, 2.0], [3.0, 4.0]], array![[0.0, 1.0], [5.0, 0.0]]);
/// let mut c: Array2<f64> = einsum!("ij,jk->ik", a, b.t())?;
/// assert_eq!(c, a.dot(&b.t()));
///
/// let psi = array![Complex::new(0.0, 1.0), Complex::new(2.0, 0.0)];
/// let energy: Complex<f64> = einsum!("i,ij,j->", conj(&psi), a, psi)?;
/// assert_eq!(energy, Complex::new(17.0, 2.0));
///
/// einsum!("ij->ji", a; into c)?;
/// einsum!("ij,jk->ik", a, b; add_to c)?;
/// assert_eq!(c, &a.t() + a.dot(&b));
/// # Ok::<(), einloom::Error>(())
/// ```
///
/// A malformed equation, a wrong number of operands, or a rank that does not match its term is a compile error that says
/// which. Sizes, and the ranks of dynamic arrays, are checked when it runs.
///
/// ```compile_fail
/// let vector = ndarray::array![1.0, 2.0];
/// let trace = einloom::einsum!("ii->", vector);
/// ```
#[macro_export]
macro_rules! einsum {
    ($equation:expr $(, $operand:expr)+ $(,)?) => {
        $crate::__einsum!(new, {}, $equation, $($operand),+)
    };
    ($equation:expr $(, $operand:expr)+ ; into $out:expr) => {
        $crate::__einsum!(into, { $out }, $equation, $($operand),+)
    };
    ($equation:expr $(, $operand:expr)+ ; add_to $out:expr) => {
        $crate::__einsum!(add_to, { $out }, $equation, $($operand),+)
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __einsum {
    (@count $($operand:expr),*) => {
        <[&str]>::len(&[$(stringify!($operand)),*])
    };
    (@list $outline:expr, $position:expr,) => {
        ()
    };
    (@list $outline:expr, $position:expr, $first:expr, $($rest:expr,)*) => {
        (
            $crate::__typed::fitting::<{ $position }, { $outline.term($position).labels }, { $outline.term($position).is_open }, _>(&$first),
            $crate::__einsum!(@list $outline, $position + 1, $($rest,)*),
        )
    };
    (new, {}, $equation:expr, $($operand:expr),+) => {{
        const __EINLOOM_OUTLINE: $crate::__typed::Outline = $crate::__typed::outline($equation, $crate::__einsum!(@count $($operand),+));
        let result = $crate::__typed::new::<{ $crate::__einsum!(@count $($operand),+) }, { $crate::__typed::result_rank(&__EINLOOM_OUTLINE) }, _, _>(
            $equation,
            $crate::__einsum!(@list __EINLOOM_OUTLINE, 0, $($operand,)+),
        );
        result
    }};
    ($call:ident, { $out:expr }, $equation:expr, $($operand:expr),+) => {{
        const __EINLOOM_OUTLINE: $crate::__typed::Outline = $crate::__typed::outline($equation, $crate::__einsum!(@count $($operand),+));
        let result = $crate::__typed::$call::<{ $crate::__einsum!(@count $($operand),+) }, _, _>(
            $equation,
            $crate::__einsum!(@list __EINLOOM_OUTLINE, 0, $($operand,)+),
            &mut $out.view_mut(),
        );
        result
    }};
}

/// Borrows arrays and views of any ranks as one list, for the calls that take a slice of operands.
///
/// ```
/// use einloom::operands;
/// use ndarray::{Array3, array};
///
/// let (matrix, cube) = (array![[1, 2], [3, 4]], Array3::from_elem((2, 2, 2), 1));
/// let by_ncon = einloom::ncon(&[vec![-1, 1], vec![1, 2, 2]], &operands![matrix.t(), cube])?;
/// let mut compiled = einloom::Network::parse("ji,jkk->i", &[matrix.shape(), cube.shape()])?.plan()?.compile()?;
/// assert_eq!(compiled.run(&operands![matrix, cube])?, by_ncon);
/// # Ok::<(), einloom::Error>(())
/// ```
#[macro_export]
macro_rules! operands {
    ($($operand:expr),* $(,)?) => {
        [$(&$operand as &dyn $crate::ArrayLike<_>),*]
    };
}
