// Lane keeping from 5 to 35 m/s. The speed is measured, the road's curvature is known ahead, and the driver may choose
// how softly the car steers.
plant Car {
    time continuous;
    state offset, heading, slide, yaw, steer;
    input command;
    param speed in [5, 35];
    disturbance curvature;
    let front = 38000 * (steer - (slide + 1.2 * yaw) / speed);
    let rear = -66000 * (slide - 1.6 * yaw) / speed;
    der(offset) = slide + speed * heading;
    der(heading) = yaw - speed * curvature;
    der(slide) = (front + rear) / 1575 - speed * yaw;
    der(yaw) = (1.2 * front - 1.6 * rear) / 2875;
    der(steer) = (command - steer) / 0.15;
}

controller Keep for Car {
    tunable softness in [100, 2000] nominal 400;
    observe offset, heading, slide, yaw, steer, speed, preview(curvature);
    minimize 10 * offset^2 + 5 * heading^2 + softness * delta(command)^2;
    require abs(command) <= 0.5;
    require abs(delta(command)) <= 0.02;
    prefer abs(offset) <= 0.5 weight 1000;
    sample 0.05;
    horizon 30;
    precision f32;
}

scenario Accelerate for Keep {
    set speed = 10 + t, curvature = 0.003 * sin(0.5 * t), softness = if(t <= 12, 400, 1500);
    start offset = 0.4;
    duration 24;
    check step(t - 8) * abs(offset) <= 0.05;
}
