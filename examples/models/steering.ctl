// inverse_game: a driver and a lane assistant both turn the wheel. Which costs would make them act as they do?
plant Car {
    time continuous;
    state x[2];                         // offset from the lane's centre, and heading
    input hands, motor;
    der(x) = [0, 2; 0, -0.5] * x + [0; 1] * (hands + motor);
    output heading = x[2];
}

controller Share for Car {
    player driver {
        observe x;
        play hands = -[1, 0.8] * x;
        minimize quad(x, ?) + hands^2;
    }
    player assistant {
        observe heading;
        play motor = -1.2 * heading;
        minimize quad(x, ?) + motor^2 + 0.5 * hands^2;
    }
    sample 0.01;
}

scenario Drift for Share { start x = [1; 0];  duration 8; }
