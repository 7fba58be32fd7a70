// mpc: a home battery that buys when power is cheap, sells for less than it buys, and avoids a charge for peaks.
plant Home {
    time discrete(1);                   // hours
    state stored;                       // kWh
    input charge, discharge;            // kW
    disturbance demand;                 // less what the roof gives
    next(stored) = stored + 0.95 * charge - discharge / 0.95;
}

controller Trade for Home {
    reference price;
    observe stored, preview(demand), preview(price);
    minimize 0.05 * (demand + charge - discharge)
        + (price - 0.05) * max(demand + charge - discharge, 0)
        + 0.5 * max(demand + charge - discharge - 3, 0)
        + 0.01 * (charge + discharge);  // wear
    terminal -0.15 * stored;            // what is left is worth something
    require 1 <= stored <= 10;
    require 0 <= charge <= 4;
    require 0 <= discharge <= 4;
    horizon 24;
    precision f32;
}

scenario Week for Trade {
    start stored = 5;
    set demand = 1.5 + 2.5 * cos(2 * pi * (t - 19) / 24), price = 0.25 + 0.12 * cos(2 * pi * (t - 17) / 24);
    steps 168;
}
