// mpc: a hoist that must be able to stop short of both ends of its shaft, wherever it is sent.
plant Cage {
    time continuous;
    state height, speed;
    input pull;
    der(height) = speed;
    der(speed) = pull - 0.1 * speed;
}

controller Ride for Cage {
    reference floor;
    observe height, speed;
    minimize (height - floor)^2 + 0.1 * pull^2;
    require 0 <= height <= 12;
    require abs(speed) <= 2;
    require abs(pull) <= 1;
    sample 0.2;
    horizon 6;                          // too short to brake from full speed
    final invariant;
    precision f32;
}

// The second call is for a floor that the shaft does not have.
scenario Calls for Ride { start height = 1;  set floor = if(t <= 12, 9, 15);  duration 25; }
