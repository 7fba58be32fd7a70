// The current loop of a synchronous motor at 10 kHz. The axes are coupled through the speed, which is measured; the
// voltage acts a period late, and must stay within the circle that the bus allows.
const R = 0.12;  const Ld = 0.35e-3;  const Lq = 0.55e-3;  const flux = 0.0125;
const period = 1e-4;  const bus = 48;

plant Motor {
    time continuous;
    state current[2];
    input voltage[2];
    param speed in [-2500, 2500];
    let back_emf = speed * [-Lq * current[2]; Ld * current[1] + flux];
    der(current) = diag(1 / Ld, 1 / Lq) * (past(voltage, period) - R * current - back_emf);
}

controller Current for Motor {
    reference goal[2];
    observe current, speed;
    track current == goal;
    minimize quad(current - goal, 1) + quad(delta(voltage), 0.02);
    require norm(voltage) <= bus / sqrt(3);
    sample period;
    horizon 4;
    precision f32;
}

scenario SpinUp for Current {
    set goal = [0; 20], speed = 1200 * min(1, 0.5 + 100 * t);
    duration 0.02;
    check step(t - 0.01) * abs(current - goal) <= 0.1;
}
