"""Predict the severity of COVID-19 from serology: 438 samples of 6 antigens by 11 antibody types and receptors.

The data ship with TensorLy. They are from Zohar and others, "Compromised humoral functional evolution tracks
with SARS-CoV-2 mortality". With BILINLS_DATA set, Bro and Andersson's sugar data are scored too.

Run as: python -m studies.regression
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from tensorly.datasets import load_covid19_serology
from tensorly.regression import CPRegressor

import bilinls

SEVERITY = ["Negative", "Mild", "Moderate", "Severe", "Deceased"]


def serology():
    """The measurements, and each sample's severity from 0 to 4."""
    dataset = load_covid19_serology()
    sample_labels = dataset.ticks[0]
    return dataset.tensor, np.array([SEVERITY.index(label) for label in sample_labels], float)


def sugar(folder):
    """The spectra, scaled to about unit size, and each sample's colour."""
    contents = loadmat(Path(folder) / "regression/sugar.mat")
    spectra = contents["X"]
    return spectra / np.nan_to_num(spectra).std(), contents["color"].ravel().astype(float)


def cross_validated_rmse(X, y):
    """Sample i is in fold i mod 5. The rank and the penalty are chosen anew inside each fold."""
    folds = PredefinedSplit(np.arange(len(y)) % 5)
    predicted = cross_val_predict(bilinls.BilinearRegressor(rank="auto"), X, y, cv=folds)
    return np.sqrt(np.mean((predicted - y) ** 2))


def tensorly_rmse(X, y):
    """On the same folds, at the best of three ranks in hindsight. It has no intercept, so its data are centred."""
    X, folds = np.nan_to_num(X), PredefinedSplit(np.arange(len(y)) % 5)
    errors = np.empty((3, len(y)))
    for train, test in folds.split():
        X_mean, y_mean = X[train].mean(axis=0), y[train].mean()
        for rank, of_rank in enumerate(errors, 1):
            peer = CPRegressor(rank, random_state=0, verbose=0).fit(X[train] - X_mean, y[train] - y_mean)
            of_rank[test] = peer.predict(X[test] - X_mean) + y_mean - y[test]
    return np.sqrt(np.mean(errors**2, axis=1)).min()


def ridge_rmse(X, y):
    """On the same folds, with the cells flattened."""
    peer, folds = RidgeCV(np.logspace(-4, 6, 41)), PredefinedSplit(np.arange(len(y)) % 5)
    return np.sqrt(np.mean((cross_val_predict(peer, np.nan_to_num(X).reshape(len(y), -1), y, cv=folds) - y) ** 2))


def classification_row(task, X, y):
    """The peer gets the flattened matrix, and chooses among 20 ridge penalties by the held-out deviance."""
    folds = PredefinedSplit(np.arange(len(y)) % 5)
    peer = LogisticRegressionCV(Cs=20, scoring="neg_log_loss", max_iter=2000)
    cells = [task]
    for estimator, samples in (bilinls.BilinearClassifier("auto"), X), (peer, X.reshape(len(y), -1)):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            probabilities = cross_val_predict(estimator, samples, y, cv=folds, method="predict_proba")
        accuracy = np.mean(probabilities.argmax(axis=1) == y)
        cells.append(f"{accuracy:.3f}, {log_loss(y, probabilities):.3f}, {(time.perf_counter() - start) / 5:.1f} s")
    return f"| {' | '.join(cells)} |"


def main():
    X, y = serology()
    print(f"serology: cross-validated RMSE {cross_validated_rmse(X, y):.3f}, against a spread of {y.std():.3f}")
    print(f"  TensorLy: {tensorly_rmse(X, y):.3f}; ridge: {ridge_rmse(X, y):.3f}")
    print("| classes | bilinls | `LogisticRegressionCV` |\n|---|---|---|")
    for task, labels in ("infected or not", y > 0), ("severe or dead, or not", y >= 3), ("all five", y):
        print(classification_row(task, X, labels.astype(int)))
    if folder := os.environ.get("BILINLS_DATA"):
        print(f"sugar: cross-validated RMSE {cross_validated_rmse(*sugar(folder)):.3f}")
        print(f"  TensorLy: {tensorly_rmse(*sugar(folder)):.3f}; ridge: {ridge_rmse(*sugar(folder)):.3f}")


if __name__ == "__main__":
    main()
