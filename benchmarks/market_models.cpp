// QuantLib's side of the LMM benchmarks: 40 semi-annual forwards at 4%, abcd vols, exponential correlation.
// Usage: market_models paths|bermudan FACTORS PATHS TRAINING_PATHS.  Prints seconds, then the Bermudan in bp.
#include <ql/math/statistics/sequencestatistics.hpp>
#include <ql/methods/montecarlo/genericlsregression.hpp>
#include <ql/models/marketmodels/all.hpp>

#include <chrono>
#include <cmath>
#include <iostream>
#include <string>

using namespace QuantLib;

int main(int, char** argv) {
    const std::string work = argv[1];
    const Size n = 40, factors = std::stoul(argv[2]), paths = std::stoul(argv[3]), training = std::stoul(argv[4]);
    const Real rate = 0.04;
    std::vector<Time> times;
    for (Size i = 0; i <= n; ++i) times.push_back(0.5 * (i + 1));
    const std::vector<Time> fixings(times.begin(), times.end() - 1), payments(times.begin() + 1, times.end());
    const EvolutionDescription evolution(times);
    const std::vector<Size> numeraires = moneyMarketMeasure(evolution);

    auto correlation = ext::make_shared<ExponentialForwardCorrelation>(times, 0.0, 0.1);
    auto model = ext::make_shared<AbcdVol>(-0.02, 0.108, 0.8, 0.164, std::vector<Real>(n, 1.0), correlation, evolution,
                                           factors, std::vector<Rate>(n, rate), std::vector<Spread>(n, 0.0));
    const SobolBrownianGeneratorFactory numbers(SobolBrownianGenerator::Diagonal, 1);
    auto evolver = ext::make_shared<LogNormalFwdRatePc>(model, numbers, numeraires);

    const auto start = std::chrono::steady_clock::now();
    Real result = 0;
    if (work == "paths") {
        for (Size path = 0; path < paths; ++path) {
            evolver->startNewPath();
            for (Size step = 0; step < n; ++step) evolver->advanceStep();
            result += evolver->currentState().forwardRate(n - 1) / paths;
        }
    } else {
        // The Bermudan payer is a payer swap plus a receiver swap that its holder may cancel.
        const std::vector<Real> accruals(n, 0.5);
        MultiStepSwap receiver(times, accruals, accruals, payments, rate, false);
        NothingExerciseValue nothing(times), control(times);
        SwapForwardBasisSystem basis(times, fixings);
        std::vector<std::vector<NodeData>> nodes;
        std::vector<std::vector<Real>> coefficients;
        collectNodeData(*evolver, receiver, basis, nothing, control, training, nodes);
        genericLongstaffSchwartzRegression(nodes, coefficients);
        LongstaffSchwartzExerciseStrategy rule(basis, coefficients, evolution, numeraires, nothing, control);
        CallSpecifiedMultiProduct cancellable(receiver, rule, ExerciseAdapter(nothing));
        AccountingEngine engine(evolver, cancellable, 1 / (1 + 0.5 * rate));
        SequenceStatisticsInc statistics(1);
        engine.multiplePathValues(statistics, paths);
        result = 1e4 * statistics.mean()[0];  // the payer swap is at the money
    }
    std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() << " " << result << "\n";
}
