// hinf: an active suspension that passes on as little of the road as it can, for any load.
plant Corner {
    time continuous;
    state travel, speed;                // the spring's deflection in m, the body's speed in m/s
    input force;                        // kN
    disturbance road;                   // the road's vertical speed
    param mass in [0.25, 0.4];          // t
    let acceleration = (force - 16 * travel - (speed - road)) / mass;
    der(travel) = speed - road;
    der(speed) = acceleration;
    output discomfort = [20 * travel; 2 * speed; force];
}

controller Ride for Corner {
    observe travel, speed;
    require gain(road, discomfort) <= 4;
    sample 0.001;
}

scenario Washboard for Ride {
    set road = 0.1 * sin(7 * t), mass = 0.4;
    duration 2;
}
