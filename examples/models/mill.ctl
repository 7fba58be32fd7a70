// A rolling mill's thickness gauge stands 0.7 s downstream of the rolls, and the screw-down can only move so fast.
// The strip must seldom be too thin, since that cannot be mended. All is in hundredths of a millimetre.
plant Mill {
    time continuous;
    state gap, swell;
    input screw;
    noise hardness ~ normal(0, 0.5);
    noise flicker ~ normal(0, 0.002);
    der(gap) = (screw - gap) / 0.4;
    der(swell) = -swell / 5 + hardness;
    output gauge = past(gap + swell, 0.7) + flicker;
}

controller Roll for Mill {
    reference order;
    observe gauge;
    sample 0.2;
    horizon 15;
    initial gap = 0, swell = 0;
    track gauge == order;
    minimize (gap + swell - order)^2 + 0.5 * delta(screw)^2;
    require prob(gap + swell >= -12) >= 0.95;
    require abs(screw) <= 30;
    require abs(delta(screw)) <= 2;
    precision f32;
}

// The second order is thinner than the limit allows.
scenario Orders for Roll { set order = if(t <= 10, 8, -20);  duration 25;  runs 200; }
