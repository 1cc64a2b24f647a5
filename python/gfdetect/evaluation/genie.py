"""The genie bound: decide each device knowing the state of all the others.

No detector has a lower expected error rate, since the genie's test is the best one and it knows
more than any of them.
"""

import numpy as np

from gfdetect.cell import Cell
from gfdetect.errors import InputError
from gfdetect.stream import Array

_BATCH_VALUES = 2**20


def genie_log_odds(cell: Cell, covariance: Array, snapshots: int, truth: Array) -> Array:
    """Return each device's posterior log odds of being active. The genie reports those above 0.

    `cell` must hold the true gains, noise power, taps and activity; `truth` has N zeros and ones.
    """
    if any(x is None for x in (cell.gains, cell.noise_power, cell.activity, cell.profile)):
        raise InputError("the genie bound needs a cell with gains, noise_power, activity and taps")
    assert cell.gains is not None and cell.activity is not None and cell.profile is not None
    sent = np.asarray(truth) != 0
    basis = cell.profile.basis(cell.bins, cell.fft_size)
    pilots = cell.pilots * np.sqrt(cell.gains)[:, None].astype(np.complex128)
    sigma = (pilots[sent].T @ pilots[sent].conj()) * (basis @ basis.conj().T)
    sigma[np.diag_indices_from(sigma)] += cell.noise_power

    # In this basis Sigma is the identity and R is diagonal, so one product serves for both.
    whiten = np.linalg.inv(np.linalg.cholesky(sigma))
    powers, directions = np.linalg.eigh(whiten @ covariance @ whiten.conj().T)
    transform = (directions.conj().T @ whiten).T

    flip = np.where(sent, -1.0, 1.0)
    batch = max(1, _BATCH_VALUES // basis.size)
    change = np.concatenate(
        [
            _objective_change(pilots[n : n + batch], flip[n : n + batch], basis, transform, powers)
            for n in range(0, cell.devices, batch)
        ]
    )
    return np.log(cell.activity / (1 - cell.activity)) - snapshots * flip * change


def _objective_change(
    pilots: Array, flip: Array, basis: Array, transform: Array, powers: Array
) -> Array:
    """Return f(a + flip_n e_n) - f(a) for each of these devices."""
    length, taps = basis.shape
    columns = (pilots[:, None, :] * basis.T).reshape(-1, length)
    whitened = (columns @ transform).reshape(-1, taps, length)
    adjoint = whitened.conj().transpose(0, 2, 1)
    update = np.eye(taps) + flip[:, None, None] * (whitened @ adjoint)
    explained = np.linalg.solve(update, (whitened * powers) @ adjoint)
    return np.linalg.slogdet(update)[1] - flip * np.trace(explained, axis1=1, axis2=2).real
