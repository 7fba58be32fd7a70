//! The eight BLAS and LAPACK routines that Clarabel's semidefinite cone links to, so that no system library is needed.
//!
//! Only the options that Clarabel uses exist; any other sets `info` below zero. Nothing here may panic, since
//! that would abort the process, which in a macro is the Rust compiler.
//!
//! Safety: the callers follow the Fortran convention. Every pointer is valid, and each matrix is stored by columns
//! with the leading dimension given beside it.
#![allow(unsafe_code, reason = "the Fortran interface passes raw pointers")]

use crate::Matrix;

fn size(value: &i32) -> usize {
    usize::try_from(*value).unwrap_or(0)
}

fn is(option: &u8, letter: u8) -> bool {
    option.eq_ignore_ascii_case(&letter)
}

/// The matrix that, transposed if `transpose` says so, has this shape.
unsafe fn read(data: *const f64, lead: &i32, rows: &i32, cols: &i32, transpose: &u8) -> Matrix {
    let (down, across) = if is(transpose, b'N') { (1, size(lead)) } else { (size(lead), 1) };
    Matrix::from_fn(size(rows), size(cols), |i, j| unsafe { *data.add(i * down + j * across) })
}

unsafe fn read_symmetric(data: *const f64, lead: &i32, order: &i32, part: &u8) -> Matrix {
    Matrix::from_fn(size(order), size(order), |i, j| {
        let (i, j) = if in_part(part, i, j) { (i, j) } else { (j, i) };
        unsafe { *data.add(i + j * size(lead)) }
    })
}

/// `part` is U, L, or anything else for the whole.
fn in_part(part: &u8, i: usize, j: usize) -> bool {
    !(is(part, b'U') && i > j || is(part, b'L') && i < j)
}

/// `data = value + keep · data`, without reading `data` if `keep` is zero.
unsafe fn write(data: *mut f64, lead: &i32, part: &u8, value: &Matrix, keep: f64) {
    for j in 0..value.cols() {
        for i in (0..value.rows()).filter(|&i| in_part(part, i, j)) {
            let entry = unsafe { &mut *data.add(i + j * size(lead)) };
            *entry = if keep == 0.0 { value[(i, j)] } else { value[(i, j)] + keep * *entry };
        }
    }
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dgemm_(
    transa: &u8, transb: &u8, m: &i32, n: &i32, k: &i32, alpha: &f64, a: *const f64, lda: &i32,
    b: *const f64, ldb: &i32, beta: &f64, c: *mut f64, ldc: &i32,
) {
    unsafe { write(c, ldc, &b'A', &(read(a, lda, m, k, transa) * read(b, ldb, k, n, transb) * *alpha), *beta) }
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dsyrk_(
    uplo: &u8, trans: &u8, n: &i32, k: &i32, alpha: &f64, a: *const f64, lda: &i32, beta: &f64, c: *mut f64, ldc: &i32,
) {
    unsafe { dsyr2k_(uplo, trans, n, k, &(0.5 * alpha), a, lda, a, lda, beta, c, ldc) }
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dsyr2k_(
    uplo: &u8, trans: &u8, n: &i32, k: &i32, alpha: &f64, a: *const f64, lda: &i32,
    b: *const f64, ldb: &i32, beta: &f64, c: *mut f64, ldc: &i32,
) {
    unsafe {
        let product = read(a, lda, n, k, trans) * read(b, ldb, n, k, trans).t();
        write(c, ldc, uplo, &(product.symmetric() * (2.0 * alpha)), *beta);
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dpotrf_(uplo: &u8, n: &i32, a: *mut f64, lda: &i32, info: &mut i32) {
    *info = match unsafe { read_symmetric(a, lda, n, uplo) }.cholesky() {
        _ if !is(uplo, b'L') => -1,
        None => 1,
        Some(factor) => {
            unsafe { write(a, lda, uplo, &factor, 0.0) };
            0
        }
    };
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dpotrs_(
    uplo: &u8, n: &i32, nrhs: &i32, a: *const f64, lda: &i32, b: *mut f64, ldb: &i32, info: &mut i32,
) {
    let (both, right) = unsafe { (read_symmetric(a, lda, n, uplo), read(b, ldb, n, nrhs, &b'N')) };
    let factor = Matrix::from_fn(size(n), size(n), |i, j| if i >= j { both[(i, j)] } else { 0.0 });
    *info = match factor.solve(&right).and_then(|half| factor.t().solve(&half)) {
        Some(solution) if is(uplo, b'L') => {
            unsafe { write(b, ldb, &b'A', &solution, 0.0) };
            0
        }
        _ => -1,
    };
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dsyevr_(
    jobz: &u8, range: &u8, uplo: &u8, n: &i32, a: *mut f64, lda: &i32, _vl: &f64, _vu: &f64, _il: &i32, _iu: &i32,
    _abstol: &f64, found: &mut i32, w: *mut f64, _z: *mut f64, _ldz: &i32, _isuppz: *mut i32,
    work: *mut f64, lwork: &i32, iwork: *mut i32, _liwork: &i32, info: &mut i32,
) {
    *info = if !is(jobz, b'N') || !is(range, b'A') {
        -1
    } else if *lwork == -1 {
        unsafe { (*work, *iwork) = (1.0, 1) };
        0
    } else if let Some(eigen) = unsafe { read_symmetric(a, lda, n, uplo) }.symmetric_eigen() {
        unsafe { write(w, n, &b'A', &Matrix::column(&eigen.values), 0.0) };
        *found = *n;
        0
    } else {
        1
    };
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dgesdd_(
    jobz: &u8, m: &i32, n: &i32, a: *mut f64, lda: &i32, s: *mut f64, u: *mut f64, ldu: &i32, vt: *mut f64, ldvt: &i32,
    work: *mut f64, lwork: &i32, _iwork: *mut i32, info: &mut i32,
) {
    *info = if !is(jobz, b'S') || m != n {
        -1
    } else if *lwork == -1 {
        unsafe { *work = 1.0 };
        0
    } else if let Some(svd) = unsafe { read(a, lda, m, n, &b'N') }.svd() {
        unsafe {
            write(s, n, &b'A', &Matrix::column(&svd.values), 0.0);
            write(u, ldu, &b'A', &svd.u, 0.0);
            write(vt, ldvt, &b'A', &svd.v.t(), 0.0);
        }
        0
    } else {
        1
    };
}

#[unsafe(no_mangle)]
#[rustfmt::skip]
unsafe extern "C" fn dgesvd_(
    jobu: &u8, jobvt: &u8, m: &i32, n: &i32, a: *mut f64, lda: &i32, s: *mut f64, u: *mut f64, ldu: &i32,
    vt: *mut f64, ldvt: &i32, work: *mut f64, lwork: &i32, info: &mut i32,
) {
    let job = if jobu == jobvt { jobu } else { &b'?' };
    unsafe { dgesdd_(job, m, n, a, lda, s, u, ldu, vt, ldvt, work, lwork, std::ptr::null_mut(), info) }
}
