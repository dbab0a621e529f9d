# One quantity: its present value, and its extremes at any plant step since the last message.
# If it had no value in that time, lowest is inf and highest is -inf.
float32 now
float32 lowest
float32 lowest_ago_s   # how long before the message's stamp
float32 highest
float32 highest_ago_s
